-- Rows of a few named fields.
local rows, sum = {}, 0
for i = 1, 600000 do rows[i] = { id = i, time = i * 0.25, value = i % 1000 / 8, ok = i % 3 == 0 } end
for _, row in ipairs(rows) do sum = sum + (row.ok and row.id % 7 or 0) end
print(sum)
