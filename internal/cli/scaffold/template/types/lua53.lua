---@meta _
-- What luat-go takes from Lua 5.3, for the Lua language server. `luat-go init` wrote this file; it never runs.
-- luacheck: globals string utf8

---Writes values as bytes, laid out by a format such as ">I2 s1".
---@param format string
---@param ... number|string
---@return string
function string.pack(format, ...) end

---Returns the values in `data`, then the position after them.
---@param format string
---@param data string
---@param position? integer
---@return any ...
function string.unpack(format, data, position) end

---The bytes that a format without `s` or `z` takes.
---@param format string
---@return integer
function string.packsize(format) end

---@class utf8
---@field charpattern string Matches one character.
utf8 = {}

---@param ... integer Code points.
---@return string
function utf8.char(...) end

---Iterates over the position and code point of each character.
---@param text string
---@return fun(): integer, integer
function utf8.codes(text) end

---The code points of the characters that start between two byte positions.
---@param text string
---@param first? integer
---@param last? integer
---@return integer ...
function utf8.codepoint(text, first, last) end

---Counts characters, or gives nil and the position of the first invalid byte.
---@param text string
---@param first? integer
---@param last? integer
---@return integer? count
---@return integer? position
function utf8.len(text, first, last) end

---The byte position of character `n`, counted from `position`.
---@param text string
---@param n integer
---@param position? integer
---@return integer?
function utf8.offset(text, n, position) end
