import { boolean, httpUrl, matching, text } from "./readers.ts";
import { setting } from "./setting.ts";

const color = matching(
  /^#[\da-f]{6}$/i,
  "a colour",
  'Write it as #rrggbb, and in a settings file in quotes: "#2f54d4".',
);

/** What messages say of the app. */
export const BRAND_SETTINGS = {
  appUrl: setting("PGBELL_APP_URL", httpUrl, "What a relative `url` is relative to. Without it, a path is no link."),
  appName: setting("PGBELL_APP_NAME", text, "Heads every mail."),
  appLogo: setting("PGBELL_APP_LOGO", httpUrl, "The URL of a picture that heads every mail, in the name's place."),
  appColor: setting("PGBELL_APP_COLOR", color, "The `#rrggbb` of a mail's button and links."),
};

/** Each channel declares its own in its file, in side-channels/. */
export const CHANNEL_SETTINGS = {
  allowPrivateUrls: setting(
    "PGBELL_ALLOW_PRIVATE_URLS",
    boolean,
    "Lets routes and attachments reach private addresses.",
  ),
  module: setting("PGBELL_CHANNELS_MODULE", text, "The path of a module with channels of your own."),
};
