for (const slider of document.querySelectorAll(".slider")) {
  const input = slider.querySelector("input");
  const show = () => slider.style.setProperty("--split", `${input.value}%`);
  input.addEventListener("input", show);
  show();
}
