// The link of a page: a socket whose messages are the length of some JSON, that JSON, and data.
const socket = new WebSocket(`ws://${location.host}/live${location.search}`);
const explorer = mount(document.body, (message) => {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
});
socket.binaryType = "arraybuffer";
socket.onopen = explorer.greet;
socket.onclose = () => explorer.receive({ type: "closed" });
socket.onmessage = ({ data }) => {
  const end = 4 + new DataView(data).getUint32(0, true);
  const message = JSON.parse(new TextDecoder().decode(data.slice(4, end)));
  if (message.type === "model") document.title = `${message.title} · rdpatterns`;
  explorer.receive(message, data.slice(end));
};
