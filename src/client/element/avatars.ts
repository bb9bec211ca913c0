import { html, type TemplateResult } from "lit/html.js";
import type { Row } from "../types.ts";
import { type Actor, contentOf } from "./content.ts";
import type { Context } from "./context.ts";
import { type IconName, icon } from "./icons.ts";

const HUES = [275, 155, 65, 235, 10, 320];

const PICTURES: [RegExp, IconName][] = [
  [/alert|alarm|secur|fail|error|warn/i, "alert"],
  [/comment|message|repl(y|ie)|mention|chat/i, "comment"],
  [/like|react|favo/i, "heart"],
  [/invoice|pay|paid|bill|order/i, "card"],
  [/export|import|report|file|load/i, "file"],
  [/approv|task|assign|review/i, "task"],
  [/remind|meeting|due/i, "snooze"],
  [/invit|team|member|follow|user/i, "person"],
];

function picture({ brokenImages, update }: Context, type: string, { name, avatar }: Actor): TemplateResult {
  const hue = HUES[[...(name || type)].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % HUES.length];
  const onError = (): void => {
    brokenImages.add(avatar);
    update();
  };
  const shown =
    avatar && !brokenImages.has(avatar)
      ? html`<img src=${avatar} alt="" loading="lazy" referrerpolicy="no-referrer" @error=${onError} />`
      : undefined;
  const initial = shown ? undefined : /\p{L}/u.exec(name)?.[0].toUpperCase();
  const byType = PICTURES.find(([pattern]) => pattern.test(type.slice(type.lastIndexOf("\\") + 1)))?.[1] ?? "bell";
  return html`<span class="avatar" .style=${`--_hue:${hue}`} part="avatar" data-initial=${initial ?? ""}>${shown ?? (initial ? "" : icon(byType))}</span>`;
}

/** A person's picture or initial, stacked for a group; without a person, a picture by the row's type. */
export function avatars(context: Context, row: Row): TemplateResult {
  const pictures = contentOf(row).actors.map((actor) => picture(context, row.type, actor));
  return html`<span class="avatars of${pictures.length}" aria-hidden="true">${pictures}</span>`;
}
