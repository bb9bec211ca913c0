import { Type } from "typebox";

export const streamQuery = {
  token: Type.Optional(Type.String({ description: "In place of the Authorization header." })),
  cursor: Type.Optional(Type.String({ description: "Of the last frame received, or of a list." })),
};
