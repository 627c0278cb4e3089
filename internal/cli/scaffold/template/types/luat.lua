---@meta luat
-- The API of luat-go, for the Lua language server. `luat-go init` wrote this file; it never runs.

---What an app's entry file returns. Its other fields are the app's state.
---@class luat.App
---@field version string|luat.Version A semantic version, such as "1.0.0".
---@field name? string By default the file's stem, or the folder's name for app.lua.
---@field state? table Defaults, for what the state lacks. All data in `self` is kept, listed or not.
---@field metatables? table<string, table> Names the classes that no module or default has, so that objects keep them.
---@field files? string[] Globs of assets, and of modules that no literal `require` names. One that starts with `!` leaves out.
---@field requires? string[] Host modules that a node must have.
---@field sync? false Answers leave once their change is written, before it is synced.
---@field migrations? table<string, luat.Migration> By the version that needs them.
---@field init? fun(self: luat.App, env: luat.Env, old: table?, carried: any) Starts this version.
---@field teardown? fun(self: luat.App): any Runs before an update or a clean stop; its result becomes `carried`.
---@field updateMessage? fun(self: luat.App, msg: luat.Message): luat.Message? Translates a message of a lower major.
---@field ready? fun(self: luat.App, next: luat.Version): boolean?, string? False puts off an update.
---@field health? fun(self: luat.App): boolean?, string? False during probation sends the node back.
---@field [string] any

---@class luat.Migration
---@field up? fun(state: table) Edits the previous version's state in place.
---@field down? fun(state: table) Undoes `up`. Without it a node that has confirmed work cannot go back.
---@field shared? table<string, luat.SharedMigration> By the name of a shared map.

---@class luat.SharedMigration
---@field up fun(value: any): any Returns one value of the map in this version's shape.
---@field down? fun(value: any): any Returns it in the shape before, for earlier versions to read.

---@class luat.Env
---@field node luat.Node
---@field config table<string, string> The settings, kept up to date. It holds no secret.
---@field dir string A folder that outlives updates.

---@class luat.Node
---@field id string
---@field name string
---@field tags table<string, string>

---Compares with `<`, `<=` and `==`, and prints and concatenates as text.
---@class luat.Version
---@field major integer
---@field minor integer
---@field patch integer
---@field prerelease? string
---@operator concat(any): string

---A far reference: `ref:method(...)` sends a call and returns its future.
---@class luat.Ref
---@field [string] fun(self: luat.Ref, ...: any): luat.Future

---@class luat.Rules
---@field unversioned? boolean Deliver to any version as it is.
---@field compatible? string Versions that get it untranslated, such as ">=1.2 <3".
---@field ttl? number Seconds after which an undelivered message expires.
---@field durable? boolean The receiver's state sees it exactly once, even across crashes.

---@class luat.Peer
---@field node string The node's name.
---@field id? string
---@field version? luat.Version
---@field connected boolean

---@alias luat.ErrorKind
---| "error" The handler ran and raised it.
---| "unsaved" The handler ran, and what it changed is not on disk.
---| "no_receiver" Did not run.
---| "no_method" Did not run.
---| "incompatible" Did not run.
---| "rejected" Did not run.
---| "full" Did not run.
---| "expired" Did not run.
---| "timeout" May have run.
---| "updated" May have run.
---| "restarted" May have run.

---Why a call failed. It prints and concatenates as text.
---@class luat.Error
---@field kind luat.ErrorKind
---@field message string
---@field node string
---@field traceback string
---@operator concat(any): string

---@class luat.Future
local Future = {}

---Waits for the results, and raises a failure. Other handlers run meanwhile.
---@return any ...
function Future:await() end

---Waits, and returns true and the results, or false and a luat.Error.
---@return boolean ok
---@return any ...
function Future:try() end

---Calls a function later. The new future has that function's results.
---@param ok? fun(...: any): ...
---@param fail? fun(err: luat.Error): ...
---@return luat.Future
function Future:next(ok, fail) end

---Returns a future that fails with "timeout" after that long. The call itself goes on.
---@param seconds number
---@return luat.Future
function Future:timeout(seconds) end

---@class luat.CronOptions
---@field zone? string Such as "Europe/Berlin". By default the machine's.

---One of the app's nodes.
---@class luat.Member
---@field id string
---@field name string
---@field tags table<string, string>
---@field version? string Of the app, once it runs there.
---@field connected boolean

---@class luat.Candidate
---@field elected? fun() This node leads. It runs again in each version.
---@field deposed? fun() It no longer does.

---@class luat.Election
local Election = {}

---@return boolean
function Election:leading() end

---@return string? name Nil while no leader is known.
---@return string? id
function Election:leader() end

---Withdraws this node. `deposed` does not run.
function Election:cancel() end

---@class luat.Handle
local Handle = {}

---Ends it before its version does.
function Handle:cancel() end

---@class luat.Watcher
---@field found? fun(ref: luat.Ref)
---@field lost? fun(ref: luat.Ref)
---@field back? fun(ref: luat.Ref)

---@class luat.Group
local Group = {}

---@return luat.Ref[]
function Group:list() end

---Sends a one-way message to every member, lost ones included.
---@param method string
---@param ... any
function Group:send(method, ...) end

function Group:cancel() end

---@class luat.Message
---@field to string The export's name.
---@field method string
---@field args table The arguments; `n` counts them.
---@field version? luat.Version The sender's; nil if unversioned.
---@field from { id: string, name: string }
---@field meta table For mirrors to write.
---@field reply? fun(...: any): ... Set it in `updateMessage` to translate the results back.
local Message = {}

---@param why? string
function Message:reject(why) end

---@class luat.Interceptors
---@field send? fun(msg: luat.Message, pass: fun(msg?: luat.Message))
---@field receive? fun(msg: luat.Message, pass: fun(msg?: luat.Message))

---@class luat.Mirror
local Mirror = {}

function Mirror:uninstall() end

---@class luat
---@field config luat.config
---@field crdt luat.crdt
---@field fleet luat.fleet
---@field json luat.json
---@field log luat.log
---@field http luat.http
---@field mqtt luat.mqtt
---@field exec luat.exec
---@field net luat.net
---@field fs luat.fs
---@field base64 luat.base64
---@field hex luat.hex
local luat = {}

---@param major integer|string A number, or a whole version such as "1.2.0".
---@param minor? integer
---@param patch? integer
---@return luat.Version
function luat.version(major, minor, patch) end

---Offers an object to the fleet. Its methods get `self` first.
---@param name string
---@param methods table
---@return luat.Handle
function luat.export(name, methods) end

---Follows every other actor's export of that name. A bare function means `found`.
---@param name string
---@param watcher? luat.Watcher|fun(ref: luat.Ref)
---@return luat.Group
function luat.discover(name, watcher) end

---Refers to an export of a node, whether or not that is in reach.
---@param export string
---@param node string|{ id: string } A name, an id, or a table with an id.
---@return luat.Ref
function luat.ref(export, node) end

---Sends a one-way message.
---@param ref luat.Ref
---@param method string
---@param ... any
function luat.send(ref, method, ...) end

---Returns the same reference or group with other sending rules.
---@generic T: luat.Ref|luat.Group
---@param target T
---@param rules luat.Rules
---@return T
function luat.with(target, rules) end

---Returns a future of the table with each future replaced by its first result.
---@param futures table
---@return luat.Future
function luat.all(futures) end

---@param ref luat.Ref
---@return luat.Peer
function luat.info(ref) end

---Describes the sender of the message in hand, if there is one.
---@return luat.Peer?
function luat.sender() end

---Makes an object that travels as a far reference.
---@generic T: table
---@param methods T
---@return T
function luat.object(methods) end

---Starts a module as a child actor, in a Lua state of its own.
---@param module string
---@param ... any
---@return luat.Ref
function luat.actor(module, ...) end

---Intercepts this actor's messages.
---@param interceptors luat.Interceptors
---@return luat.Mirror
function luat.mirror(interceptors) end

---@param seconds number
---@param fn fun()
---@return luat.Handle
function luat.after(seconds, fn) end

---@param seconds number
---@param fn fun()
---@return luat.Handle
function luat.every(seconds, fn) end

---Runs `fn` at each local time that `spec` names.
---@param spec string The minute, hour, day of the month, month and day of the week, such as "30 7 * * mon-fri".
---@param fn fun()
---@param options? luat.CronOptions
---@return luat.Handle
function luat.cron(spec, fn, options) end

---Runs `fn(...)` as a task of its own.
---@param fn function
---@param ... any
---@return luat.Handle
function luat.spawn(fn, ...) end

---Waits while other handlers run.
---@param seconds number
function luat.sleep(seconds) end

---@return number seconds Since 1970, with a fraction.
function luat.now() end

---Runs `fn` when this version ends.
---@param fn fun()
function luat.defer(fn) end

---Returns when the state is on disk.
function luat.checkpoint() end

---This node's history of values under that name. It lies on disk, and outlives updates.
---@param name string
---@param limits? luat.SeriesLimits
---@return luat.Series
function luat.series(name, limits) end

---Returns where a read-only copy of a file or folder of the release is.
---@param path string
---@return string
function luat.file(path) end

---Returns a hash as hex text.
---@param name "md5"|"sha1"|"sha256"|"sha512"|"crc32"
---@param data string
---@param key? string Makes it an HMAC.
---@return string
function luat.hash(name, data, key) end

---Iterates over the lines of a file, pipe or device. Other handlers run while it waits.
---@param path string
---@return fun(): string?
---@return luat.Handle
function luat.lines(path) end

---Opens a serial port in raw mode, and again whenever its device returns.
---@param path string
---@param mode? luat.SerialMode
---@return luat.Stream
function luat.serial(path, mode) end

---Stands for a module of the Go program that embeds the node.
---@param name string
---@return any
function luat.host(name) end

---@class luat.fleet
local fleet = {}

---Seconds on a clock that the app's nodes share, whatever their dates say.
---@return number
function fleet.clock() end

---Runs `fn` once, at that time of the fleet's clock.
---@param time number
---@param fn fun(lateness: number)
---@return luat.Handle
function fleet.at(time, fn) end

---Has this node stand. Of the nodes that stand and can reach each other, one leads.
---@param name string
---@param candidate? luat.Candidate
---@return luat.Election
function fleet.elect(name, candidate) end

---The app's nodes, this one included, by name.
---@return luat.Member[]
function fleet.nodes() end

---@class luat.config
local config = {}

---Gives a setting or a secret as it is now.
---@param key string
---@return string?
function config.get(key) end

---Calls fn after each change of a setting or a secret. The value is nil if it was unset.
---@param fn fun(key: string, value: string?)
---@return luat.Handle
function config.watch(fn) end

---@class luat.crdt
local crdt = {}

---@param name string
---@return luat.Counter
function crdt.counter(name) end

---@param name string
---@return luat.Set
function crdt.set(name) end

---@param name string
---@return luat.Map
function crdt.map(name) end

---@alias luat.Key string|number

---@class luat.Counter
local Counter = {}

---@param amount? number 1 by default.
---@return number value
function Counter:add(amount) end

---@return number
function Counter:value() end

---@param fn fun(value: number)
---@return luat.Handle
function Counter:watch(fn) end

---@class luat.Set
local Set = {}

---@param element luat.Key
function Set:add(element) end

---@param element luat.Key
function Set:remove(element) end

---@param element luat.Key
---@return boolean
function Set:has(element) end

---@return luat.Key[] elements In order, numbers first.
function Set:list() end

---@return integer
function Set:count() end

---Removes every element that this node has seen.
function Set:clear() end

---@param fn fun(element: luat.Key, present: boolean)
---@return luat.Handle
function Set:watch(fn) end

---@class luat.Map
local Map = {}

---@param key luat.Key
---@param value any Nil deletes the key.
function Map:set(key, value) end

---Returns a copy of the value.
---@param key luat.Key
---@param default? any
---@return any
function Map:get(key, default) end

---Lists the distinct values that nodes wrote before they heard of each other. `get` gives the first.
---@param key luat.Key
---@return any[]
function Map:values(key) end

---@param key luat.Key
function Map:delete(key) end

---@return table<luat.Key, any>
function Map:all() end

---Copies no value.
---@param limit? integer The most keys to return. By default, all.
---@return luat.Key[] keys The first in order, numbers first.
function Map:keys(limit) end

---@return integer
function Map:count() end

---Deletes every key that this node has seen.
function Map:clear() end

---@param fn fun(key: luat.Key, value: any)
---@return luat.Handle
function Map:watch(fn) end

---@class luat.SeriesLimits
---@field keep? number Seconds after which an entry goes.
---@field size? integer Bytes past which the oldest entries go. The default is 64 MiB.

---@class luat.Series
local Series = {}

---@param value any
---@param time? number By default now. It may repeat, or run backwards.
function Series:add(value, time) end

---Iterates over the entries with `from <= time < to`, in order of time.
---@param from? number
---@param to? number
---@return fun(): number?, any
function Series:range(from, to) end

---@param n? integer By default 1.
---@return { time: number, value: any }[] entries The latest, oldest first.
function Series:last(n) end

---@return integer
function Series:count() end

---@class luat.JsonLayout
---@field indent? integer|boolean|string

---@class luat.json
---@field null userdata JSON's null.
local json = {}

---@param value any
---@param layout? luat.JsonLayout
---@return string
function json.encode(value, layout) end

---A whole number past 2^53 arrives as a string of its digits.
---@param text string
---@return any
function json.decode(text) end

---Marks a table, so that it encodes as `[]` when empty.
---@param list? table
---@return table
function json.array(list) end

---@class luat.log
local log = {}

---@param text any
---@param fields? table<string, any>
function log.debug(text, fields) end

---@param text any
---@param fields? table<string, any>
function log.info(text, fields) end

---@param text any
---@param fields? table<string, any>
function log.warn(text, fields) end

---@param text any
---@param fields? table<string, any>
function log.error(text, fields) end

---@alias luat.Headers table<string, string|number|string[]>

---@class luat.Request
---@field method string
---@field path string
---@field params table<string, string> The wildcards of the route.
---@field query table<string, string>
---@field headers table<string, string> By lower-case name.
---@field body string
---@field remote string
---@field form table<string, string> The first value of each field that is not a file.
---@field files table<string, luat.Upload> The first file of each field.
---@field cookies table<string, string>
---@field values fun(name: string): (string|luat.Upload)[] Every value of that name in the query, and then in the form.

---@class luat.Upload
---@field name string As the client says, without its folder.
---@field type string As the client says.
---@field data string

---A body that goes as HTML. `tostring` gives its text.
---@class luat.Page

---@alias luat.Route (fun(request: luat.Request): body: any, status: integer?, headers: luat.Headers?)|luat.Files|luat.Events|luat.WebSocketRoute

---@class luat.Server
---@field address string
---@field port integer
local Server = {}

function Server:cancel() end

---@class luat.Files

---@class luat.WebSocketRoute

---@class luat.WebSocketOptions
---@field binary? boolean Sends text as binary too.

---@class luat.Events
local Events = {}

---Sends a string as text, and anything else as JSON.
---@param value any
function Events:send(value) end

---@class luat.Fetch
---@field url string
---@field query? table<string, string|number|boolean|(string|number)[]> Added to the URL, escaped.
---@field method? string GET, or POST with a body.
---@field headers? luat.Headers
---@field body? any A string, or a value to send as JSON.
---@field timeout? number 30 by default.
---@field tls? boolean|luat.Tls

---@class luat.Response
---@field status integer
---@field headers table<string, string>
---@field body string

---@class luat.http
local http = {}

---@param address integer|string A bare port means 127.0.0.1; ":8080" means every interface.
---@param routes table<string, luat.Route> By pattern, such as "GET /notes/{id}".
---@param options? { origins: string[] } Other sites whose pages are let in, such as "https://example.org".
---@return luat.Server
function http.serve(address, routes, options) end

---Returns a route that serves a folder of the release without its Lua files, or a folder under `env.dir`.
---@param dir string
---@return luat.Files
function http.files(dir) end

---Runs a template of the release, in the syntax of Go's html/template.
---@param file string
---@param data? any
---@return luat.Page
function http.render(file, data) end

---Returns text as one part of a URL, or as the value of a cookie.
---@param text string|number
---@return string
function http.escape(text) end

---Returns a route that streams server-sent events.
---@return luat.Events
function http.events() end

---Returns a route that runs fn as a task for each WebSocket, and again in the next version. It closes when fn returns.
---@param fn fun(stream: luat.Stream, request: luat.Request)
---@param options? luat.WebSocketOptions
---@return luat.WebSocketRoute
function http.websocket(fn, options) end

---@param request luat.Fetch
---@return luat.Response
function http.request(request) end

---@class luat.base64
local base64 = {}

---@param data string
---@return string
function base64.encode(data) end

---@param text string In the standard or the URL alphabet, with or without padding.
---@return string
function base64.decode(text) end

---@class luat.hex
local hex = {}

---@param data string
---@return string
function hex.encode(data) end

---@param text string
---@return string
function hex.decode(text) end

---@class luat.Stat
---@field kind "file"|"folder"|"other"
---@field size integer In bytes.
---@field modified number In seconds since 1970.

---@class luat.fs
local fs = {}

---Returns the names in a folder, sorted.
---@param dir string
---@return string[]
function fs.list(dir) end

---Returns nil if there is nothing at that path.
---@param path string
---@return luat.Stat?
function fs.stat(path) end

---Makes a folder and its parents, unless they exist.
---@param path string
function fs.mkdir(path) end

---A program and its arguments.
---@class luat.Run
---@field [integer] string|number
---@field dir? string
---@field env? table<string, string|number>
---@field stdin? string
---@field timeout? number

---A program and its arguments.
---@class luat.Start
---@field [integer] string|number
---@field dir? string
---@field env? table<string, string|number>
---@field pipe? boolean Makes the handle a stream of its stdin and stdout too.
---@field restart? boolean Start it again whenever it ends.
---@field keep? string A name under which it lives through an update.

---@class luat.Exit
---@field code integer
---@field stdout string
---@field stderr string

---@class luat.Process
---@field pid? integer
local Process = {}

function Process:cancel() end

---@return integer code
function Process:wait() end

---@class luat.exec
local exec = {}

---Runs a program to its end, without a shell.
---@param command luat.Run
---@return luat.Exit
function exec.run(command) end

---Starts a program that ends with this version.
---@param command luat.Start
---@return luat.Process|luat.Stream
function exec.start(command) end

return luat
