// Building the page. Strings only ever become text nodes, so a user's text can never be markup.

const SVG_TAGS = new Set(["svg", "path"]);

/** `h("a.quiet", {href: "#/"}, "text", child)`. Attributes are optional; null and false children are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

/** A user's name for something, cut to fit and whole on hover. */
export function nameTag(name, classes = "") {
  return h(`span.name${classes}`, { title: name }, name);
}

export function card(kind, title, note, ...content) {
  return h(`section.card.${kind}`, { "aria-label": title }, h("header", h("h2", title), note), ...content);
}

/** Give `parent` these children by changing its own, so that focus and selection survive. Listeners are not copied. */
export function patch(parent, ...children) {
  morphChildren(parent, h("div", children));
}

function morphChildren(current, wanted) {
  const children = [...wanted.childNodes];
  children.forEach((child, index) => {
    const existing = current.childNodes[index];
    if (!existing) current.append(child);
    else if (existing.nodeName !== child.nodeName) existing.replaceWith(child);
    else if (child.nodeType !== Node.TEXT_NODE) morphElement(existing, child);
    else if (existing.data !== child.data) existing.data = child.data;
  });
  while (current.childNodes.length > children.length) current.lastChild.remove();
}

function morphElement(current, wanted) {
  for (const name of current.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) current.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (current.getAttribute(name) === value) continue;
    // The Content-Security-Policy forbids writing a style attribute, but not the style object.
    if (name === "style") current.style.cssText = value;
    else current.setAttribute(name, value);
  }
  morphChildren(current, wanted);
}
