-- The app that is called and updated. It is the twin of erlang/server.erl.
local luat = require "luat"

local VERSION = "1.0.0"

return {
  name = "bench",
  version = VERSION,
  files = {},
  state = { count = 0, entries = {} },
  init = function(self, env)
    local tally = 0
    luat.export("server", {
      -- This count is no part of the state, so its answer waits for no sync.
      tally = function(_, n)
        tally = tally + n
        return tally
      end,
      add = function(_, n)
        self.count = self.count + n
        return self.count
      end,
      version = function() return VERSION end,
      fill = function(_, first, last)
        for i = first, last do self.entries["key" .. i] = ("%090d"):format(i) end
        return last
      end,
      size = function()
        local size = 0
        for _ in pairs(self.entries) do size = size + 1 end
        return size
      end,
    })
    if env.config.driver then require(env.config.driver)(self) end
    if env.config.announce then print("ready") end
  end,
}
