FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# Without scripts, since `prepare` builds, and the sources come later so that this layer stays cached.
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build

FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# The embedded Postgres is the optional dependency.
RUN npm ci --omit=dev --omit=optional --ignore-scripts && npm cache clean --force \
  && ln -s /app/bin/pgbell.js /usr/local/bin/pgbell
COPY --chmod=755 bin bin
COPY sql sql
COPY --from=build /app/dist dist
USER node
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT || 3000}/readyz`).then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["pgbell"]
CMD ["serve"]
