// A browser lets no page that was opened from a file start a worker, so the search would never
// answer there. This runs the worker's script in a hidden frame instead. The theme's offline
// plugin knows such a script by this file's name, and then loads none from the internet.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(address) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      const inner = document.body.appendChild(frame).contentWindow;
      const deliver = (target, data) => setTimeout(() => target.dispatchEvent(new MessageEvent("message", { data })));
      inner.postMessage = (data) => deliver(this, data);
      const script = Object.assign(inner.document.createElement("script"), { src: new URL(address, location.href) });
      const loaded = new Promise((resolve) => (script.onload = resolve));
      inner.document.body.append(script);
      this.send = (data) => loaded.then(() => deliver(inner, data));
    }

    postMessage(data) {
      this.send(data);
    }
  };
}
