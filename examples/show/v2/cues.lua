---@class Cue
---@field name string
---@field osc (string|number)[] An address and its arguments.
---@field shutter "open"|"closed"
---@field follow? number The next cue fires by itself, after so many seconds.

---@type Cue[]
return {
  { name = "Doors open", osc = { "/scene", "house", 1 }, shutter = "closed" },
  { name = "House to half", osc = { "/scene", "house", 0.5 }, shutter = "closed" },
  { name = "Blackout", osc = { "/scene", "house", 0 }, shutter = "closed", follow = 3 },
  { name = "Film", osc = { "/play", "film" }, shutter = "open" },
  { name = "Curtain call", osc = { "/scene", "stage", 1 }, shutter = "closed", follow = 30 },
  { name = "House up", osc = { "/scene", "house", 1 }, shutter = "closed" },
}
