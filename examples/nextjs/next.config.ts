import type { NextConfig } from "next";

export default {
  agentRules: false,
  // This example lies inside another project.
  turbopack: { root: import.meta.dirname },
} satisfies NextConfig;
