local spec = require "luat.spec"

local function app(version, files)
  files["app.lua"] = ([[
    local luat = require "luat"
    return { version = "%s", files = { "web" }, init = function(_, env)
      luat.fs.mkdir(env.dir .. "/up")
      luat.http.serve(80, {
        ["GET /"] = luat.http.files("web"),
        ["GET /up/"] = luat.http.files(env.dir .. "/up"),
        ["POST /echo"] = function(request)
          return { request.form, request.files, request.cookies, request.values("a") }, 200,
            { ["set-cookie"] = { "who=" .. luat.http.escape("é; x") .. "; HttpOnly", "n=1" } }
        end,
        ["POST /up"] = function(request)
          local file = assert(io.open(env.dir .. "/up/" .. request.files.f.name, "wb"))
          file:write(request.files.f.data)
          file:close()
        end,
      })
      luat.export("x", { folder = function() return luat.file("web") end })
    end }]]):format(version)
  return files
end

spec.test("a form with a file and a cookie", function(fleet)
  fleet:publish(app("1.0.0", { ["web/a"] = "a" }))
  local node, photo = fleet:start("a"), { name = "me.png", type = "image/png", data = "PNG" }
  local first = node:http("POST /echo", { form = { a = { "x y", 2 }, b = true } })
  spec.equal(first.json, { { a = "x y", b = "true" }, {}, {}, { "x y", "2" } })
  spec.equal(first.cookies, { who = "é; x", n = "1" })
  local second = node:http("POST /echo", { form = { a = "é" }, files = { a = { photo, photo } }, cookies = first.cookies })
  spec.equal(second.json, { { a = "é" }, { a = photo }, first.cookies, { "é", photo, photo } })

  node:http("POST /up", { files = { f = { name = "../x", data = "\255" } } })
  spec.equal(node:http("/up/x").body, "\255")
  spec.fails(function() node:http("POST /up", { body = "", form = {} }) end, "not both")
  spec.fails(function() node:http("POST /up", { files = { f = "x" } }) end, "files.f is a string")
  spec.fails(function() node:http("POST /up", { form = { a = { b = 1 } } }) end, "form.a is a table")
end)

spec.test("malformed forms do not fail a release on probation", function(fleet)
  fleet:publish(app("1.0.0", { ["web/a"] = "a" }))
  local node = fleet:start("a")
  fleet:publish(app("1.1.0", { ["web/a"] = "a" }))
  for _ = 1, 4 do
    local response = node:http("POST /echo", { body = "x", headers = { ["content-type"] = "multipart/form-data; boundary=b" } })
    spec.like(response, { status = 400, body = "the form is malformed: it ends before its last boundary\n" })
  end
  spec.sleep(1)
  spec.like(node:status(), { version = "1.1.0", state = "running", errors = 0 })
end)

spec.test("a file that an update or a rollback removes is served for a minute", function(fleet)
  fleet:publish(app("1.0.0", { ["web/old"] = "old", ["web/both"] = "1", ["web/code.lua"] = "" }))
  local node = fleet:start("a")
  local function lasts(path, body)
    spec.sleep(55)
    spec.equal(node:http(path).body, body)
    spec.equal(node:http("/code.lua").status, 404)
    spec.sleep(10)
    spec.equal(node:http(path).status, 404)
  end
  fleet:publish(app("2.0.0", { ["web/new"] = "new", ["web/both"] = "2" }))
  spec.equal(node:http("/both").body, "2")
  lasts("/old", "old")
  fleet:rollback()
  lasts("/new", "new")
end)

spec.test("a folder stays where it is until one of its files changes", function(fleet)
  local function files(b) return { ["web/a"] = "a", ["web/sub/b"] = b, ["web.lua"] = "" } end
  fleet:publish(app("1.0.0", files("1")))
  local node = fleet:start("a")
  local first = node:call("x.folder")
  fleet:publish(app("1.1.0", files("1")))
  spec.sleep(120)
  spec.equal(io.lines(first .. "/sub/b")(), "1")
  spec.equal(node:call("x.folder"), first)
  fleet:publish(app("1.2.0", files("2")))
  local second = node:call("x.folder")
  spec.equal({ io.lines(second .. "/a")(), io.lines(second .. "/sub/b")(), io.lines(first .. "/sub/b")() }, { "a", "2", "1" })
end)
