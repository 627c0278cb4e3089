---@meta luat.spec
-- The API of `luat-go test`, for the Lua language server. `luat-go init` wrote this file; it never runs.

---@class luat.spec
local spec = {}

---Declares a test. It gets a fleet of its own, with no nodes and no app.
---@param name string
---@param fn fun(fleet: spec.Fleet)
function spec.test(name, fn) end

---Fails unless the values are equal, at every depth.
---@param got any
---@param want any
---@param label? string
function spec.equal(got, want, label) end

---Like `equal`, but ignores the named fields that `want` lacks.
---@param got any
---@param want any
---@param label? string
function spec.like(got, want, label) end

---Fails unless the string has that part, or the list has an item like it.
---@param got string|table
---@param part any
---@param label? string
function spec.contains(got, part, label) end

---Fails unless `fn` raises an error, with that part in its text. Returns the error.
---@param fn function
---@param part? string
---@return any
function spec.fails(fn, part) end

---Lets time pass until `fn` neither raises an error nor returns false or nil. Returns its results.
---@param fn function
---@param seconds? number 60 by default.
---@return any ...
function spec.eventually(fn, seconds) end

---Lets simulated time pass.
---@param seconds number
function spec.sleep(seconds) end

---Sets the date of every machine. Timers and the fleet's clock are not moved.
---@param date string Such as "2026-03-27 08:00"; the seconds, or the whole time, may be left out.
---@param zone? string The machines' zone from now on, such as "Europe/Berlin".
function spec.date(date, zone) end

---Moves the date on quickly, and runs each cron job on the way.
---@param seconds number
function spec.skip(seconds) end

---@class spec.Publishing
---@field wait? boolean|"healthy" False returns once a node has the release; "healthy" waits through probation.
---@field force? boolean
---@field canary? string A node's name, or a tag as "K=V".
---@field waves? string As `publish --waves` takes them, such as "1,25%,100%".

---@class spec.Rollback
---@field to? string A version; by default the one before.
---@field discard_state? boolean

---@class spec.Configuring
---@field node? string A selector: a name, an id, or a tag as "K=V".
---@field secret? boolean

---@class spec.Settings
---@field secrets? table<string, string|number> The node has them before its first init.
---@field tags? table<string, string|number|boolean>
---@field set? table<string, string|number|boolean> As `run --set`.
---@field modules? table<string, table<string, function>> What `luat.host` gives.
---@field devices? string[] Paths that `luat.lines` reads from `node:feed`.
---@field peers? table<string|integer, fun(stream: luat.Stream)> Plays the far end of an address, a serial port or a program's pipe.
---@field http? fun(request: luat.Fetch): table? Answers `luat.http.request` with `{status, headers, body}`.
---@field exec? fun(command: table): table? Answers `luat.exec` with `{code, stdout, stderr}`.

---@class spec.Fleet
local Fleet = {}

---Publishes an app, and returns when every node in reach runs it.
---@param app string|table<string, string> A path from the spec's folder, or the text of each file by name.
---@param options? spec.Publishing
function Fleet:publish(app, options) end

---Ends a canary or waves, and gives their release to every node.
function Fleet:promote() end

---@param options? spec.Rollback
function Fleet:rollback(options) end

---Changes settings as `luat-go config` does, and returns when the nodes in reach have them. `false` unsets a key.
---@param values table<string, string|number|false>
---@param options? spec.Configuring
function Fleet:config(values, options) end

---Starts a node, and returns once it runs the app and has met the others.
---@param name string
---@param settings? spec.Settings
---@return spec.Node
function Fleet:start(name, settings) end

---Parts these nodes from all the others.
---@param ... spec.Node
function Fleet:cut(...) end

---Undoes every cut.
function Fleet:heal() end

---Returns the MQTT broker that the nodes reach, whatever URL they give.
---@return spec.Broker
function Fleet:broker() end

---@class spec.Status
---@field id string
---@field name string
---@field app string
---@field state "waiting"|"running"|"updating"|"failed"|"offline"
---@field version string
---@field hash string
---@field pending string A version that `ready` puts off.
---@field reason string
---@field error string
---@field errors integer
---@field held integer
---@field queued integer
---@field dead integer
---@field probation boolean
---@field tags table<string, string>

---@class spec.Request
---@field body? any A string, or a value to send as JSON.
---@field form? table<string, string|number|boolean|(string|number)[]> Fields to send as a browser would.
---@field files? table<string, luat.Upload|luat.Upload[]>
---@field cookies? table<string, string>
---@field headers? table<string, string>
---@field port? integer Needed if the app serves several.

---@class spec.Response
---@field status integer
---@field headers table<string, string>
---@field body string
---@field cookies table<string, string> Those that it sets.
---@field json? any The decoded body, if its type is JSON.

---@class spec.Handshake
---@field cookies? table<string, string>
---@field headers? table<string, string>
---@field port? integer Needed if the app serves several.

---@class spec.Published
---@field topic string
---@field payload string
---@field qos integer
---@field retain boolean
---@field node string The name of the node that sent it.

---@class spec.Broker
local Broker = {}

---Publishes as a device would.
---@param topic string
---@param payload string|number
---@param options? luat.Publishing
function Broker:publish(topic, payload, options) end

---Lists what the nodes have published, oldest first.
---@param filter? string
---@return spec.Published[]
function Broker:messages(filter) end

---Closes every connection, and refuses new ones. Sessions and retained messages stay.
function Broker:stop() end

function Broker:start() end

---@class spec.Node
---@field name string
local Node = {}

---Sends an unversioned call, and returns its results or raises its error.
---@param target string "export.method"
---@param ... any
---@return any ...
function Node:call(target, ...) end

---Returns a copy of the app's state.
---@return table
function Node:state() end

---@return spec.Status
function Node:status() end

---Returns all that the app has printed.
---@return string
function Node:output() end

---Returns the node's log.
---@return string
function Node:log() end

---@param route string Such as "GET /notes/7".
---@param request? spec.Request
---@return spec.Response
function Node:http(route, request) end

---Opens a stream of server-sent events, and returns a list that grows as they come.
---@param path string
---@param request? spec.Request
---@return any[]
function Node:events(path, request) end

---Opens a WebSocket to the app, as a browser would.
---@param path string
---@param handshake? spec.Handshake
---@return luat.Stream
function Node:websocket(path, handshake) end

---Writes lines to one of the node's `devices`.
---@param path string
---@param ... string
function Node:feed(path, ...) end

---Ends the device's lines, as when a pipe's writer closes it.
---@param path string
function Node:hangup(path) end

---Closes the connections of one of the node's `peers`, and refuses new ones.
---@param peer string|integer
function Node:unplug(peer) end

---Undoes `unplug`.
---@param peer string|integer
function Node:plug(peer) end

---Connects to the app's `luat.net.listen`.
---@param port integer
---@return luat.Stream
function Node:dial(port) end

---Gives the app's `luat.net.udp` a datagram.
---@param port integer
---@param data string
---@param options? {from: string?, group: string?}
function Node:udp(port, data, options) end

---Returns the datagrams that the app has sent.
---@return {to: string, data: string}[]
function Node:datagrams() end

---Stops the node cleanly.
function Node:stop() end

---Ends the node as kill -9 would.
function Node:crash() end

---Starts the node again, after a clean stop if it runs.
function Node:restart() end

return spec
