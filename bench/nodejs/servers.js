// A TCP echo of lines, a WebSocket echo and a small HTTP route. It is the twin of lua/servers.lua.
const http = require("node:http");
const net = require("node:net");
const { once } = require("node:events");
const { WebSocketServer } = require("ws");

const tcp = net.createServer({ noDelay: true }, (socket) => {
  let rest = "";
  socket.setEncoding("latin1");
  socket.on("error", () => socket.destroy());
  socket.on("data", (/** @type {string} */ text) => {
    const lines = (rest + text).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) socket.write(line + "\n", "latin1");
  });
});

const web = http.createServer((request, response) => {
  const url = new URL(request.url ?? "", "http://localhost");
  const id = /^\/items\/([^/]+)$/.exec(url.pathname)?.[1];
  if (request.method !== "GET" || !id) {
    response.writeHead(404).end();
    return;
  }
  response.setHeader("content-type", "application/json");
  response.end(JSON.stringify({ id, lang: url.searchParams.get("lang") }));
});

new WebSocketServer({ server: web, path: "/echo" }).on("connection", (socket) => {
  socket.on("error", () => socket.terminate());
  socket.on("message", (data, binary) => socket.send(data, { binary }));
});

Promise.all([tcp, web].map((server) => once(server.listen(0, "127.0.0.1"), "listening"))).then(() => {
  console.log("ports", tcp.address().port, web.address().port);
});
