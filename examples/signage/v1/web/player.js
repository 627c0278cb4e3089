const image = document.querySelector("img");
const heading = document.querySelector("h1");
let loadedWith;

function show({ slide, version }) {
  // A new release may bring a new page.
  if (version !== (loadedWith ??= version)) return location.reload();
  heading.textContent = slide.text ?? "";
  image.hidden = !slide.image;
  if (slide.image) image.src = "images/" + encodeURIComponent(slide.image);
}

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
