local function try(f) print(select(2, pcall(f))) end

local frame = string.pack(">BHs1z<i3f", 1, 513, "name", "end", -2, 0.5)
print(frame:byte(1, -1))
print(string.unpack(">BHs1z<i3f", frame))
print(("<I2"):unpack(frame, -2))
print(string.packsize("!bhbibd"), string.packsize("bXi8 !4 bXi8"), string.packsize("lTjn"), string.packsize(""))
print(string.unpack("j", string.pack("j", -2 ^ 53)) == -2 ^ 53, string.pack("f", 1e300):byte(1, -1))
try(function() string.pack("i", 1.5) end)
try(function() string.pack("j", 2 ^ 63) end)
try(function() string.pack("i", "x") end)
try(function() string.pack("s1", ("x"):rep(256)) end)
try(function() string.packsize("c2000000000 c2000000000") end)
