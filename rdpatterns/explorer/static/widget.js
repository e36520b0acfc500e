// The link of a notebook widget: the kernel's own channel.
export default {
  render({ model, el }) {
    const explorer = mount(el, (message) => model.send(message));
    const receive = (message, [view]) =>
      explorer.receive(message, view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
    model.on("msg:custom", receive);
    explorer.greet();
    return () => model.off("msg:custom", receive);
  },
};
