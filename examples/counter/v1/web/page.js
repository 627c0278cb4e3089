// The stream stays open through an update, so the page hears of the new version and loads its look.
let loadedVersion;
const events = new EventSource("events");

events.onmessage = (event) => {
  const state = JSON.parse(event.data);
  loadedVersion ??= state.version;
  if (state.version !== loadedVersion) {
    location.reload();
    return;
  }
  for (const field of ["value", "version", "node"]) {
    document.getElementById(field).textContent = state[field];
  }
};

events.onopen = events.onerror = () => {
  document.body.classList.toggle("offline", events.readyState !== EventSource.OPEN);
};

for (const button of document.querySelectorAll("button")) {
  button.onclick = () => fetch(button.id, { method: "POST" });
}
