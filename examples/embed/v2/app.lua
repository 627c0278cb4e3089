-- Version 2 adds a method. The Go program is neither rebuilt nor restarted.
local luat = require "luat"
local machine = luat.host("machine")

---@type luat.App
return {
  name = "embedded",
  version = "2.0.0",
  requires = { "machine" },
  state = { asked = 0 },

  init = function(self)
    print("version " .. self.version .. " runs on " .. machine.hostname())

    luat.export("machine", {
      describe = function()
        self.asked = self.asked + 1
        return { hostname = machine.hostname(), cores = machine.cores(), asked = self.asked }
      end,
      asked = function() return self.asked end,
    })
  end,
}
