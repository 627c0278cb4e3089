-- Version 2 counts clicks for each button. Its migration works in both directions, so a rollback loses no click.
local luat = require "luat"

local DEFAULT_BUTTON = "main"

---@class ClicksV2
---@field buttons table<string, number>

---@param buttons table<string, number>
---@return number
local function total(buttons)
  local sum = 0
  for _, count in pairs(buttons) do
    sum = sum + count
  end
  return sum
end

return {
  name = "clicks",
  version = "2.0.0",
  state = { buttons = {} },

  migrations = {
    ["2.0.0"] = {
      -- The clicks that no button accounts for were counted by version 1.
      up = function(state)
        local buttons = state.buttons or {}
        buttons[DEFAULT_BUTTON] = (buttons[DEFAULT_BUTTON] or 0) + state.count - total(buttons)
        state.buttons, state.count = buttons, nil
      end,
      -- `buttons` stays in the state, unused, for the next update.
      down = function(state)
        state.count = total(state.buttons)
      end,
    },
  },

  ---@param self ClicksV2
  init = function(self)
    luat.export("clicks", {
      ---@param n number
      ---@param button? string
      ---@return number total
      add = function(_, n, button)
        button = button or DEFAULT_BUTTON
        self.buttons[button] = (self.buttons[button] or 0) + n
        return total(self.buttons)
      end,

      ---@return number total
      get = function()
        return total(self.buttons)
      end,

      ---@return table<string, number>
      buttons = function()
        return self.buttons
      end,
    })
  end,
}
