-- Objects with methods: vectors, and shapes that inherit, bounce around a box.
local Vector = {}
Vector.__index = Vector
function Vector.new(x, y) return setmetatable({ x = x, y = y }, Vector) end
function Vector.__add(a, b) return Vector.new(a.x + b.x, a.y + b.y) end
function Vector:scaled(factor) return Vector.new(self.x * factor, self.y * factor) end
function Vector:length() return math.sqrt(self.x * self.x + self.y * self.y) end

local Shape = {}
Shape.__index = Shape
function Shape:init(position, velocity)
  self.position, self.velocity, self.bounces = position, velocity, 0
  return self
end
function Shape:outside(axis)
  local at = self.position[axis]
  return at < self:radius() or at > 1000 - self:radius()
end
function Shape:bounce(axis)
  self.velocity[axis] = -self.velocity[axis]
  self.bounces = self.bounces + 1
end
function Shape:step(dt)
  self.position = self.position + self.velocity:scaled(dt)
  if self:outside("x") then self:bounce("x") end
  if self:outside("y") then self:bounce("y") end
end
function Shape:momentum() return self:area() * self.velocity:length() end

local function subclass()
  local class = setmetatable({}, Shape)
  class.__index = class
  return class
end

local Circle, Square = subclass(), subclass()
function Circle:radius() return self.r end
function Circle:area() return 3.140625 * self.r * self.r end
function Square:radius() return self.side / 2 end
function Square:area() return self.side * self.side end

local shapes = {}
for i = 1, 200 do
  local shape = i % 2 == 0 and setmetatable({ r = i % 7 + 1 }, Circle) or setmetatable({ side = i % 9 + 2 }, Square)
  shapes[i] = shape:init(Vector.new(100 + i * 3, 900 - i * 2), Vector.new(i % 13 - 6, i % 17 - 8))
end

local sum = 0
for _ = 1, 1500 do
  for _, shape in ipairs(shapes) do
    shape:step(0.5)
    sum = sum + math.floor(shape:momentum())
  end
end
for _, shape in ipairs(shapes) do sum = sum + shape.bounces end
print(sum)
