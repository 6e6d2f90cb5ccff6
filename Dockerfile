FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /installed

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 waygate \
    && install -d -o waygate -m 0700 /var/lib/waygate
COPY --from=build /installed/bin/waygate /usr/local/bin/waygate
USER 10001
# Mount the folder with waygate.yaml and the rules here. Set `data_dir: /var/lib/waygate` in it.
WORKDIR /etc/waygate
VOLUME /var/lib/waygate
EXPOSE 8000
ENTRYPOINT ["waygate"]
CMD ["serve", "--listen", "0.0.0.0:8000"]
