// One file runs all of these, so that they share a browser, a node and a database.
import "./element/alerts.ts";
import "./element/apps.ts";
import "./element/connection.ts";
import "./element/gestures.ts";
import "./element/page.ts";
import "./element/preferences.ts";
import "./element/rows.ts";
import "./element/tabs.ts";
import "./element/users.ts";
import "./element/workspaces.ts";
