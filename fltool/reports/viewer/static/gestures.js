// Turn the mouse, fingers and keys into zooming, panning and moves of the cursors.

const DRAG_PIXELS = 4; // a shorter movement is a click
const WHEEL_PIXELS_TO_DOUBLE = 300;
const WHEEL_LINE_PIXELS = 30;
const SCROLL_PAUSE_MS = 300; // the wheel keeps scrolling the page until it has paused for this long

let lastScroll_ms = -Infinity;

// Return where a pointer is across an element, from 0 to 1.
function shareAcross(node, clientX) {
  const { left, width } = node.getBoundingClientRect();
  return (clientX - left) / width;
}

function listenToPlot(view, frame, record, { dragPans = false } = {}) {
  const timeAt = (clientX) => view.start_s + shareAcross(frame, clientX) * view.span_s;
  const pointers = new Map(); // the latest position of each finger, or of the mouse
  let drag = null;

  frame.onpointerdown = (event) => {
    frame.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event.clientX);
    const held = [0, 1].find((cursor) => event.target.classList.contains(`cursor-${cursor + 1}`));
    const isTouch = event.pointerType === "touch";
    drag = {
      fromX: event.clientX,
      cursor: event.button === 2 ? 1 : held,
      pans: dragPans || isTouch || event.shiftKey || event.button === 1,
      hasMoved: pointers.size > 1,
      clickedCursor: held ?? (isTouch ? view.activeCursor : Number(event.button === 2 || event.shiftKey)),
    };
  };

  frame.onpointermove = ({ pointerId, clientX }) => {
    if (!pointers.has(pointerId)) return;
    drag.hasMoved ||= Math.abs(clientX - drag.fromX) > DRAG_PIXELS;
    if (!drag.hasMoved) return;
    const lastX = pointers.get(pointerId);
    const otherX = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, clientX);
    if (otherX !== undefined) {
      const apart = (x) => Math.max(Math.abs(x - otherX), 5 * DRAG_PIXELS);
      view.zoomBy(apart(lastX) / apart(clientX), timeAt(otherX));
    } else if (drag.cursor !== undefined) {
      view.placeCursor(drag.cursor, clamp(timeAt(clientX), view.start_s, view.end_s), record);
    } else if (drag.pans) {
      view.panBy(timeAt(lastX) - timeAt(clientX));
    } else {
      drag.selection ??= frame.appendChild(element("div", { className: "selection" }));
      placeSpan(drag.selection, ...[drag.fromX, clientX].sort((a, b) => a - b).map((x) => shareAcross(frame, x)));
    }
  };

  frame.onpointerup = frame.onpointercancel = ({ pointerId, clientX, type }) => {
    if (!pointers.delete(pointerId)) return;
    drag.selection?.remove();
    if (type === "pointercancel") return;
    if (drag.selection) {
      const ends_s = [drag.fromX, clientX].map((x) => clamp(timeAt(x), view.start_s, view.end_s));
      view.zoomTo(Math.min(...ends_s), Math.max(...ends_s));
    } else if (!drag.hasMoved) {
      view.placeCursor(drag.clickedCursor, timeAt(clientX), record);
    }
  };

  frame.ondblclick = () => view.zoomBack();
  frame.oncontextmenu = (event) => event.preventDefault();
  const onWheel = (event) => {
    if (performance.now() - lastScroll_ms < SCROLL_PAUSE_MS && !event.ctrlKey) return;
    event.preventDefault();
    const [across, down] = [event.deltaX, event.deltaY].map((delta) =>
      event.deltaMode ? delta * WHEEL_LINE_PIXELS : delta,
    );
    if (event.shiftKey || Math.abs(across) > Math.abs(down))
      view.panBy(((across || down) / frame.clientWidth) * view.span_s);
    else view.zoomBy(2 ** (down / WHEEL_PIXELS_TO_DOUBLE), timeAt(event.clientX));
  };
  frame.addEventListener("wheel", onWheel, { passive: false });
}

function listenToOverview(view, overview) {
  const timeAt = (clientX) => view.first_s + shareAcross(overview, clientX) * (view.last_s - view.first_s);
  let grip_s = 0; // how far the pointer is from the start of the view
  overview.onpointermove = ({ pointerId, clientX }) => {
    if (overview.hasPointerCapture(pointerId)) view.panBy(timeAt(clientX) - grip_s - view.start_s);
  };
  overview.onpointerdown = (event) => {
    overview.setPointerCapture(event.pointerId);
    grip_s = event.target.id === "window" ? timeAt(event.clientX) - view.start_s : view.span_s / 2;
    overview.onpointermove(event);
  };
}

function listenToWindow(view) {
  addEventListener("resize", () => view.redraw());
  addEventListener("click", ({ target }) => {
    if (!target.closest("#menu") || target.matches("button")) find("#menu").open = false;
  });
  addEventListener("scroll", () => {
    lastScroll_ms = performance.now();
    view.redraw();
  });
  addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("input:not([type=radio], [type=checkbox]), select, dialog *");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    const move = (direction) =>
      event.shiftKey
        ? view.goTo(view.activeCursor, view.cursors_s[view.activeCursor] + direction * view.cycle_s)
        : view.stepCursor(direction);
    const action = {
      ArrowLeft: () => move(-1),
      ArrowRight: () => move(1),
      "+": () => view.zoomBy(0.5),
      "=": () => view.zoomBy(0.5),
      "-": () => view.zoomBy(2),
      Home: () => view.zoomTo(view.first_s, view.last_s),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });
}
