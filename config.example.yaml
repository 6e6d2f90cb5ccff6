# Every setting, with its default where it is commented out. Only `upstreams` and `collections`
# are required. Relative paths start at this file's folder. docs/configuration.md says more.

# These take effect at start-up. All the rest is reloaded when this file changes.
listen: 127.0.0.1:8000              # the default; use 0.0.0.0:8000 or "[::]:8000" to go public
admin: {listen: 127.0.0.1:8001}     # health, readiness and reloading; keep it private
# data_dir: data                    # the gateway's own files
# threads: 2                        # default: one per core
access_log: false                   # default: stdout; or a path
# file_events: true                 # false finds changed files by polling alone

# Only these may speak for a client, in X-Forwarded-For, X-Forwarded-Proto and `user_header`.
# trusted_proxies: []
# user_header: X-Pywb-ACL-User      # default: none, so every viewer is anonymous

upstreams:
  main:
    kind: pywb
    url: http://127.0.0.1:8080      # add the path if pywb is mounted under one
    # locales: [en, fr]             # default: any segment shaped like `fr` or `pt_BR`

# Names for rules to use in `who` and `except`. Default: none.
groups:
  reading-room: {networks: [192.0.2.0/24]}

# Adds reasons, or rewords the built-in ones.
# reasons:
#   licence: {status: 403, title: Not licensed, message: We may not show this site online.}

# Replaces the built-in pages.
# templates: {refusal: refusal.html, not_found: not-found.html}

# Whom a 451 names as the blocker. Default: the gateway's own address.
# blocked_by: https://archive.example/takedowns

collections:
  web:
    upstream: main                  # may be left out when there is only one
    # path: /web/                   # default: the collection's name
    # upstream_path: /web/          # default: the same as `path`
    default: allow                  # the default; or, say, {access: block, reason: location}
    rules:                          # files or folders; default: none
      - rules
    # pass: []                      # other upstream paths to serve, unjudged
    # headers: []                   # request headers to forward besides the built-in ones
    # cookies: []                   # request cookies to forward
