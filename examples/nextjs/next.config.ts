import type { NextConfig } from "next";

export default {
  serverExternalPackages: ["pgbell"],
  // This example lies inside another project.
  turbopack: { root: import.meta.dirname },
} satisfies NextConfig;
