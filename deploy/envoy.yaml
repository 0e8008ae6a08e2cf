# Envoy in front of one API, with Keyward deciding each call. See docs/other-gateways.md.

static_resources:
  listeners:
    - address:
        socket_address: { address: 0.0.0.0, port_value: 8000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: apis
                use_remote_address: true
                common_http_protocol_options:
                  # Some backends read X_Keyward_User as X-Keyward-User.
                  headers_with_underscores_action: DROP_HEADER
                route_config:
                  virtual_hosts:
                    - name: apis
                      domains: ["*"]
                      request_headers_to_remove: [authorization, dpop, x-api-key]
                      routes:
                        - match: { prefix: /timetable/1.0/ }
                          route: { cluster: timetable, prefix_rewrite: / }
                        - match: { path: /timetable/1.0 }
                          route: { cluster: timetable, prefix_rewrite: / }
                http_filters:
                  # A backend that was written for WSO2 takes its caller from this. Keyward refuses any other spelling.
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations:
                        request_mutations:
                          - remove: x-jwt-assertion
                          - remove: x-jwt.assertion
                          - remove: x.jwt-assertion
                          - remove: x.jwt.assertion
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      status_on_error: { code: ServiceUnavailable }
                      # Every header, so that Keyward can refuse those that would mislead the backend.
                      allowed_headers:
                        patterns: [{ safe_regex: { regex: "[^:].*" } }]
                      http_service:
                        server_uri: { uri: "http://127.0.0.1:8080", cluster: keyward, timeout: 5s }
                        path_prefix: /check/envoy
                        authorization_response:
                          allowed_upstream_headers:
                            patterns: [{ prefix: x-keyward- }]
                          # Metadata, unlike a header, cannot come from the client.
                          dynamic_metadata_from_headers:
                            patterns: [{ exact: x-keyward-target }, { exact: x-keyward-key-header }]
                          allowed_client_headers_on_success:
                            patterns:
                              - prefix: ratelimit-
                              - prefix: access-control-
                              - exact: vary
                              - exact: deprecation
                              - exact: sunset
                              - exact: link
                  # Removes the key from wherever Keyward found it.
                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      clear_route_cache: false
                      default_source_code:
                        inline_string: |
                          function envoy_on_request(request)
                            local found = request:streamInfo():dynamicMetadata():get("envoy.filters.http.ext_authz") or {}
                            local headers, target = request:headers(), found["x-keyward-target"]
                            headers:remove("x-keyward-target")
                            headers:remove("x-keyward-key-header")
                            if found["x-keyward-key-header"] then headers:remove(found["x-keyward-key-header"]) end
                            if target then
                              headers:replace(":path", headers:get(":path"):match("^[^?]*") .. (target:match("%?.*") or ""))
                            end
                          end
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: keyward
      load_assignment:
        cluster_name: keyward
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8080 } } }
    - name: timetable
      load_assignment:
        cluster_name: timetable
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 9001 } } }
