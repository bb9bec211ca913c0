import { html, nothing, type TemplateResult } from "lit";
import type { ChannelMember, OccupiedChannel } from "../../shapes.ts";
import { count, counted } from "../format.ts";
import { PagedList } from "../paged-list.ts";
import { card, field, filterForm, href, table, time } from "../parts.ts";
import { View } from "../view.ts";

const REFRESH_MS = 2000;

function renderMembers(members: ChannelMember[]): TemplateResult {
  return table(members, {
    User: ({ user_id }) => html`<a href=${href("recipients", { notifiable_id: user_id })}>${user_id}</a>`,
    Info: ({ user_info }) => html`<code class="clamped" title=${user_info ?? ""}>${user_info}</code>`,
    Sockets: ({ sockets }) => count(sockets),
    Joined: ({ joined_at }) => time(joined_at),
  });
}

export class ChannelsView extends View {
  readonly #channels = new PagedList<OccupiedChannel>(this, "channels");
  readonly #members = new PagedList<ChannelMember>(this, "members");

  override firstUpdated(): void {
    const { name, channel } = this.query;
    void this.poll(REFRESH_MS, () =>
      Promise.all([this.#channels.load({ name }), channel && this.#members.load({ channel })]),
    );
  }

  override render(): TemplateResult {
    const { name, channel: opened } = this.query;
    const list = (channels: OccupiedChannel[]) =>
      table(channels, {
        Channel: ({ channel }) => html`<strong>${channel}</strong>`,
        Subscriptions: ({ subscription_count }) => count(subscription_count),
        Members: ({ channel, user_count }) =>
          user_count === null
            ? "–"
            : html`<a class="whole" href=${href("channels", { name, channel })}>${counted(user_count, "member")}</a>`,
        Events: ({ channel }) =>
          html`<a class="whole" href=${href("tail", { source: "channels", name: channel })}>Watch</a>`,
      });
    const none = name ? "No occupied channel has such a name." : "Nobody is subscribed to a Pusher channel.";
    return html`${filterForm("channels", "Filter", field("Channel", "name", { value: name, placeholder: "contains…" }))}
    ${opened ? card(`Members of ${opened}`, this.#members.render("Nobody is here.", renderMembers)) : nothing}
    ${card("Occupied channels", this.#channels.render(none, list))}`;
  }
}
