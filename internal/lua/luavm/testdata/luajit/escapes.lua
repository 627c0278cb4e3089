print(("\x41\x6a\x6A\x00\xff7"):byte(1, -1))
print(("\u{41}\u{0}\u{7F}\u{80}\u{7ff}\u{800}\u{20AC}\u{FFFF}\u{10000}\u{10FFFF}\u{00000000041}"):byte(1, -1))
print("a\z   b", 'c\z

       d', "\z", "e\zf", "\\x41", [[\x41\z ]])
print(debug.getinfo(1, "l").currentline)
for _, text in ipairs {
  [[\x]], [[\x4]], [[\xg1]], [[\x+1]], [[\u]], [[\u41]], [[\u{}]], [[\u{41]], [[\u{g}]], [[\u{110000}]],
  [[\u{D800}]], [[\u{FFFFFFFFFF}]], [[\u{-1}]], [[\u{4_1}]],
} do
  local f, problem = loadstring('\nreturn "' .. text .. '"', "=source")
  print(text, f, problem:match("^.*sequence"))
end
