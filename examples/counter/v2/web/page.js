const buttons = document.querySelectorAll("button");
let loadedWith;

// The stream stays open through an update, so the page hears that the app has started anew, and loads its look.
function show(state) {
  if (state.started !== (loadedWith ??= state.started)) return location.reload();
  for (const field of ["value", "version", "node"]) {
    document.getElementById(field).textContent = state[field];
  }
  setOnline(true);
}

function setOnline(online) {
  document.body.classList.toggle("offline", !online);
  for (const button of buttons) button.disabled = !online;
}

function listen() {
  const events = new EventSource("events");
  events.onmessage = (event) => show(JSON.parse(event.data));
  // A browser gives up after an error status.
  events.onerror = () => {
    events.close();
    setOnline(false);
    setTimeout(listen, 1000);
  };
}

for (const button of buttons) {
  // A click that reaches no node counts nothing, and the stream shows that the node is away.
  button.onclick = () => fetch(button.id, { method: "POST" }).catch(() => {});
}

listen();
