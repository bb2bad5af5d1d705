// Spells the options in a query as site_search.py spells them in the index: with non-breaking
// hyphens. The theme has no setting for this, so the query is changed on its way to the worker.
{
  const QUERY = 2;
  const send = Worker.prototype.postMessage;
  const respell = (query) => {
    const text = query.replace(/(?<![\w-])--[a-z\d-]*/gi, (option) => option.replaceAll("-", "\u2011"));
    // Every word also finds longer ones. A boost puts --floor itself before --floor-reference.
    const names = text.match(/\u2011\u2011[\w\u2011]*\w|\w+(?:\.\w+)+/g) ?? [];
    return [text, ...names.map((name) => `${name}^100`)].join(" ");
  };
  Worker.prototype.postMessage = function (message, ...rest) {
    return send.call(this, message?.type === QUERY ? { ...message, data: respell(message.data) } : message, ...rest);
  };
}
