---@meta
-- Streams, sockets, serial ports and MQTT, for the Lua language server. `luat-go init` wrote this file; it never runs.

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

---@class luat.WebSocketDial
---@field headers? luat.Headers
---@field tls? boolean|luat.Tls
---@field timeout? number 10 by default.
---@field keep? string A name under which it lives through an update.
---@field binary? boolean Sends text as binary too.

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

---Connects to a WebSocket server. Each read and write of the stream is one message.
---@param url string "ws://..." or "wss://..."
---@param options? luat.WebSocketDial
---@return luat.Stream
function net.websocket(url, options) end

---@class luat.Will
---@field topic string
---@field payload? string
---@field retain? boolean

---@class luat.Broker
---@field url string|integer "mqtt://host:port" or "mqtts://host:port"
---@field id? string By default one of its own for this app on this node.
---@field username? string
---@field password? string
---@field will? luat.Will Published when the client goes without a call of close.
---@field tls? boolean|luat.Tls

---@class luat.Publishing
---@field qos? 0|1 1 by default.
---@field retain? boolean

---@class luat.Subscribing
---@field qos? 0|1 1 by default.

---@class luat.MqttClient
---@field connected boolean
---@field resumed boolean Whether an earlier version has had this client, with these settings.
local MqttClient = {}

---Queues a message. The future settles when the broker has it.
---@param topic string
---@param payload string|number
---@param options? luat.Publishing
---@return luat.Future
function MqttClient:publish(topic, payload, options) end

---Calls fn for each message, one at a time and in order.
---@param filter string Such as "hall/+/light" or "hall/#".
---@param fn fun(payload: string, topic: string)
---@param options? luat.Subscribing
---@return luat.Handle
function MqttClient:subscribe(filter, fn, options) end

---Disconnects once what was published has left.
function MqttClient:close() end

---@class luat.mqtt
local mqtt = {}

---Returns a client at once. It connects and reconnects by itself, and lives through an update.
---@param broker luat.Broker
---@return luat.MqttClient
function mqtt.connect(broker) end
