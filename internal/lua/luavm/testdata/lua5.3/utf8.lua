local function try(f) print(select(2, pcall(f))) end

local text = "añ€😀"
print(utf8.len(text), #text, utf8.codepoint(text, 1, -1))
print(utf8.char(72, 228, 8364, 0x10FFFF), utf8.char(), utf8.char(0xD800, 0xDFFF):byte(1, -1))
for position, code in utf8.codes(text) do print(position, code) end
for char in text:gmatch(utf8.charpattern) do print(char) end
print(text:sub(utf8.offset(text, -1)), text:sub(1, utf8.offset(text, 3) - 1), utf8.len("ab\xffc"))
print(require "utf8" == utf8)
try(function() utf8.char(0x110000) end)
try(function() utf8.char(65, -1) end)
try(function() for _ in utf8.codes("a\x80") do end end)
try(function() utf8.offset(text, 1, 3) end)
try(function() utf8.len() end)
