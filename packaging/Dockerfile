# Not built in CI, where no container engine runs. From the repository's root:
#   docker build -f packaging/Dockerfile -t simgate .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin simgate \
    && install -d -o simgate -g simgate -m 0750 /etc/simgate
COPY --from=build /source/target/release/simgate /usr/local/bin/simgate
USER 10001:10001
# Holds simgate.toml, the certificates and, on a single node, the data.
WORKDIR /etc/simgate
VOLUME /etc/simgate
EXPOSE 8080 8081 8443
ENTRYPOINT ["simgate"]
CMD ["serve"]
