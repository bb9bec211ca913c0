import type { NextConfig } from "next";

export default {
  // Without these two, `next dev` writes a file of its own here.
  agentRules: false,
  experimental: { agentUpgrade: false },
  // This example lies inside another project.
  turbopack: { root: import.meta.dirname },
} satisfies NextConfig;
