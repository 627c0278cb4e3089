const image = document.querySelector("img");
const heading = document.querySelector("h1");
let loadedWith;

function show({ slide, started }) {
  // A new release may bring a new page.
  if (started !== (loadedWith ??= started)) return location.reload();
  heading.textContent = slide.text ?? "";
  if (slide.image) image.src = "images/" + encodeURIComponent(slide.image);
  else image.src = "";
}

// The playlist outlives a rollback, so a slide can name an image that this release lacks.
image.onload = image.onerror = (event) => { image.hidden = event.type === "error"; };

function listen() {
  const events = new EventSource("events");
  events.onmessage = (event) => show(JSON.parse(event.data));
  // A browser gives up after an error status, and nobody is there to reload a sign.
  events.onerror = () => {
    events.close();
    setTimeout(listen, 1000);
  };
}

listen();
