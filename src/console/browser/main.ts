import { ignoreSecondClicks } from "../../client/element/double-click.ts";
import { Shell } from "./shell.ts";
import frame from "./styles/frame.css";
import narrow from "./styles/narrow.css";
import pages from "./styles/pages.css";
import parts from "./styles/parts.css";

const styles = new CSSStyleSheet();
styles.replaceSync(frame + parts + pages + narrow);
document.adoptedStyleSheets = [styles];

ignoreSecondClicks(document.body);
customElements.define("console-shell", Shell);
