-- An interpreter: tokenizes and parses formulas, and evaluates their trees in nested scopes.
local priority = { ["+"] = 1, ["-"] = 1, ["*"] = 2, ["%"] = 2 }

local function tokenize(source)
  local tokens, i = {}, 1
  while i <= #source do
    local char, start = source:sub(i, i), i
    i = i + 1
    if char >= "0" and char <= "9" then
      while source:sub(i, i):match("%d") do i = i + 1 end
      tokens[#tokens + 1] = { kind = "number", value = tonumber(source:sub(start, i - 1)) }
    elseif char >= "a" and char <= "z" then
      tokens[#tokens + 1] = { kind = "name", name = char }
    elseif char ~= " " then
      tokens[#tokens + 1] = { kind = char }
    end
  end
  return tokens
end

local function parse(tokens, at, least)
  local left = tokens[at]
  if left.kind == "(" then left, at = parse(tokens, at + 1, 1) end
  at = at + 1
  while tokens[at] and (priority[tokens[at].kind] or 0) >= least do
    local operator = tokens[at].kind
    local right
    right, at = parse(tokens, at + 1, priority[operator] + 1)
    left = { kind = operator, left = left, right = right }
  end
  return left, at
end

local function evaluate(node, scope)
  local kind = node.kind
  if kind == "number" then return node.value end
  if kind == "name" then return scope[node.name] end
  local a, b = evaluate(node.left, scope), evaluate(node.right, scope)
  if kind == "+" then return a + b elseif kind == "-" then return a - b elseif kind == "*" then return a * b end
  return a % b
end

local outer = { __index = { k = 17, m = 1009 } }
local sum = 0
for i = 1, 2200 do
  local source = ("(x * %d + y * y - k) %% m + (x + %d) * (y - 3) %% 97 + k * (x %% 5 + 1)"):format(i, i * 3)
  local formula = parse(tokenize(source), 1, 1)
  for x = 1, 50 do sum = sum + evaluate(formula, setmetatable({ x = x, y = i % 50 + 3 }, outer)) end
end
print(sum)
