const $ = (id) => document.getElementById(id);
let socket, view, chosen;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// The cue that GO fires: the one that was clicked, or else the next.
const standby = () => chosen ?? view.current + 1;

function cueRow(cue, index) {
  const number = index + 1;
  const state = number === standby() ? "standby" : number === view.current ? "live" : "";
  const notes = [cue.osc.join(" "), `shutter ${cue.shutter}`];
  const row = element("button", state,
    element("b", "", number), element("span", "", cue.name, element("small", "", notes.join(" · "))), element("em", "", state));
  row.onclick = () => { chosen = number; draw(); };
  return element("li", "", row);
}

function nodeRow(node) {
  const role = !node.connected ? "offline" : node.name === view.leader ? "leader" : "";
  return element("li", role, element("span", "", node.name), element("em", "", role));
}

function draw() {
  const next = view.cues[standby() - 1];
  $("node").textContent = view.node;
  $("version").textContent = view.version;
  $("projector").textContent = view.projector ?? "none is set";
  $("cues").replaceChildren(...view.cues.map(cueRow));
  $("nodes").replaceChildren(...view.nodes.map(nodeRow));
  $("standby").textContent = !view.leader ? "choosing a leader" : next ? next.name : "end of the show";
  $("go").disabled = !view.leader || !next || socket.readyState !== WebSocket.OPEN;
}

function connect() {
  socket = new WebSocket(new URL("desk", location.href.replace(/^http/, "ws")));
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    $("problem").textContent = message.problem ?? "";
    if (message.problem) return;
    if (view && view.version !== message.version) return location.reload();
    view = message;
    draw();
  };
  socket.onclose = () => {
    $("problem").textContent = "This desk's node is away.";
    $("go").disabled = true;
    setTimeout(connect, 1000);
  };
}

$("go").onclick = () => {
  socket.send(standby());
  chosen = undefined;
  draw();
};

connect();
