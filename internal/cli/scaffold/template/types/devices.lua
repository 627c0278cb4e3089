---@meta
-- Streams, sockets and serial ports, for the Lua language server. `luat-go init` wrote this file; it never runs.

---@class luat.Stream
---@field remote string The far end's address or path.
---@field connected boolean False once it has ended, and while a device is absent.
---@field resumed boolean Whether the app has had this connection before.
local Stream = {}

---Waits for bytes. At the end it gives the rest, and then nil.
---@param what? integer|string A number of bytes, or a delimiter; by default whatever has come.
---@param timeout? number
---@return string? text
---@return string? why "timeout", or what broke the connection.
function Stream:read(what, timeout) end

---Iterates over lines, without their LF or CRLF.
---@return fun(): string?
function Stream:lines() end

---Queues all of data, and waits while the buffer is full.
---@param data string|number
function Stream:write(data) end

---Closes it once what was written has left.
function Stream:close() end

---Each of ca, cert and key is PEM text or the path of a file.
---@class luat.Tls
---@field ca? string The only authorities to trust.
---@field cert? string The client's certificate.
---@field key? string Its key.
---@field name? string The name in the server's certificate; by default its host.

---@class luat.Dial
---@field tls? boolean|luat.Tls
---@field timeout? number 10 by default.
---@field keep? string A name under which it lives through an update.

---@class luat.Listener
---@field port integer
local Listener = {}

---Frees the port. Open connections go on.
function Listener:cancel() end

---@class luat.UdpOptions
---@field broadcast? boolean Lets it send to a broadcast address.
---@field group? string A multicast address to join.

---@class luat.Udp
---@field port integer
---@field resumed boolean Whether an earlier version has had this socket.
---@field dropped integer How many datagrams found no room.
local Udp = {}

---@param to string|integer "host:port", or a port on loopback.
---@param data string
function Udp:send(to, data) end

---Closes the socket.
function Udp:cancel() end

---@class luat.SerialMode
---@field baud? integer 9600 by default.
---@field bits? 5|6|7|8
---@field parity? "none"|"even"|"odd"|"mark"|"space"
---@field stop? 1|2

---@class luat.net
local net = {}

---Connects by TCP, or to the Unix socket at a path.
---@param address string|integer
---@param options? luat.Dial
---@return luat.Stream
function net.dial(address, options) end

---Runs fn as a task for each TCP connection, and again in the next version. The connection closes when fn returns.
---@param address string|integer A bare port means loopback.
---@param fn fun(stream: luat.Stream)
---@return luat.Listener
function net.listen(address, fn) end

---Calls fn for each datagram. Without address and fn the socket only sends.
---@param address? string|integer A bare port means loopback.
---@param fn? fun(data: string, from: string)
---@param options? luat.UdpOptions
---@return luat.Udp
function net.udp(address, fn, options) end
