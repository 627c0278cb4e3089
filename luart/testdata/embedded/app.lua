local luat = require "luat"

local page = assert(io.open(luat.file("web/index.html"))):read("*l")

return {
  version = "1.0.0", files = { "web", "hello.sh" },
  init = function()
    luat.export("app", {
      page = function() return page end,
      script = function() return assert(io.open(luat.file("web/_next/main.js"))):read("*l") end,
      hello = function() return luat.exec.run{ luat.file("hello.sh") }.stdout end,
    })
  end,
}
