// Starts the editor in a notebook. Requests go to the kernel as messages.

function render({ model, el }) {
  const waiting = new Map();
  const receive = ({ id, reply }) => {
    waiting.get(id)?.(reply);
    waiting.delete(id);
  };
  const ask = (request) =>
    new Promise((resolve) => {
      const id = `${Math.random()}`; // other views of this widget hear the replies too
      waiting.set(id, resolve);
      model.send({ ...request, id });
    });
  const changed = (drawing) => {
    model.set("_drawing", structuredClone(drawing));
    model.save_changes();
  };
  model.on("msg:custom", receive);
  const editor = new Editor(el, { ask, changed, drawing: model.get("_drawing"), file: model.get("_file") });
  const follow = () => editor.follow(model.get("_drawing"));
  model.on("change:_drawing", follow);
  return () => {
    model.off("msg:custom", receive);
    model.off("change:_drawing", follow);
  };
}

export default { render };
