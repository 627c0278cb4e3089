local luat = require "luat"
local machine = luat.host("machine")

---@type luat.App
return {
  name = "embedded",
  version = "1.0.0",
  requires = { "machine" },
  state = { asked = 0 },

  init = function(self)
    print("version " .. self.version .. " runs on " .. machine.hostname())

    luat.export("machine", {
      describe = function()
        self.asked = self.asked + 1
        return { hostname = machine.hostname(), cores = machine.cores(), asked = self.asked }
      end,
    })
  end,
}
