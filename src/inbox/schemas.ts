import { Type } from "typebox";

const UUID = "^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$";
const Time = Type.String({ format: "date-time" });
const NullableTime = Type.Union([Time, Type.Null()]);

export const Notification = Type.Object(
  {
    id: Type.String({ format: "uuid" }),
    notifiable_type: Type.String(),
    notifiable_id: Type.Union([Type.String(), Type.Integer()]),
    type: Type.String(),
    data: Type.Unknown(),
    read_at: NullableTime,
    seen_at: NullableTime,
    clicked_at: NullableTime,
    archived_at: NullableTime,
    created_at: NullableTime,
  },
  { additionalProperties: true, description: "A row, with every column of the table that is not hidden." },
);

export const IdParams = Type.Object({ id: Type.String({ pattern: UUID }) });

const filters = {
  status: Type.Optional(
    Type.Enum(["unread", "read", "archived", "all"], { description: "Default: all but the archived." }),
  ),
  type: Type.Optional(Type.String()),
};

export const FILTERS_NOTE = "Also takes `where.<column>=` and `where.data.<key>=`; repeat one to allow several values.";

export const CountQuery = Type.Object(filters);

export const ListQuery = Type.Object({
  ...filters,
  limit: Type.Integer({ minimum: 1, maximum: 100, default: 20 }),
  after: Type.Optional(Type.String({ maxLength: 200, description: "The `next` of the page before." })),
});

export const List = Type.Object({
  items: Type.Array(Notification),
  next: Type.Union([Type.String(), Type.Null()]),
  unread: Type.Integer(),
  cursor: Type.String(),
});

export const SnoozeBody = Type.Object({ until: Time });

export const MarkAllBody = Type.Object({
  cursor: Type.Optional(Type.Unsafe<string | null>({ type: ["string", "null"] })),
});

export const NoContent = Type.Null({ description: "Done." });
