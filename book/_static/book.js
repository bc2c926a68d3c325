// Marks each equation, table or paragraph that has to scroll sideways, so that book.css can say so.
// Cut off without a cue, an equation may look complete when it is not.

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;

  function mark(box) {
    const hidden = box.scrollWidth - box.clientWidth;
    const scrolls = hidden > 1 && getComputedStyle(box).overflowX !== "visible";
    box.classList.toggle("scrolls", scrolls);
    box.classList.toggle("more-right", scrolls && box.scrollLeft < hidden - 1);
    if (scrolls) box.tabIndex = 0; // so that the arrow keys can scroll it
  }

  const resizes = new ResizeObserver((changes) =>
    requestAnimationFrame(() => changes.forEach(({ target }) => mark(target))),
  );
  const boxes = "div.math mjx-container, .pst-scrollable-table-container, p:has(.math), .text_html, pre";
  for (const box of document.querySelectorAll(`article :is(${boxes})`)) {
    resizes.observe(box);
    box.addEventListener("scroll", () => mark(box));
    mark(box);
  }
  document.documentElement.dataset.cues = "";
});
