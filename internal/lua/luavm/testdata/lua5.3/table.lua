-- LuaJIT has these two only if it is built with its Lua 5.2 option.
local packed = table.pack(1, nil, 3, nil)
print(packed.n, table.pack().n, table.unpack(packed, 1, packed.n))
print(table.unpack { 1, 2 })
