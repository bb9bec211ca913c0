import { Shell } from "./shell.ts";

customElements.define("console-shell", Shell);
