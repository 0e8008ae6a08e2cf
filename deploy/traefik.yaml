# Traefik in front of one API, with Keyward deciding each call. This is dynamic configuration, for the
# file provider. See docs/other-gateways.md.

http:
  routers:
    timetable:
      rule: Path(`/timetable/1.0`) || PathPrefix(`/timetable/1.0/`)
      middlewares: [drop-jwt-assertion, keyward, drop-headers, timetable-context]
      service: timetable

  middlewares:
    # A backend that was written for WSO2 takes its caller from this. Keyward refuses any other spelling.
    drop-jwt-assertion:
      headers:
        customRequestHeaders:
          X-JWT-Assertion: ""
          X-JWT_Assertion: ""
          X-JWT.Assertion: ""
          X_JWT-Assertion: ""
          X_JWT_Assertion: ""
          X_JWT.Assertion: ""
          X.JWT-Assertion: ""
          X.JWT_Assertion: ""
          X.JWT.Assertion: ""
    keyward:
      forwardAuth:
        address: http://127.0.0.1:8080/check/forwarded
        # If this were true, a client could name the method and the path that are checked.
        trustForwardHeader: false
        # Traefik removes what matches from the request, and then copies it from Keyward's answer.
        authResponseHeadersRegex: (?i)^x.keyward.
    drop-headers:
      headers:
        customRequestHeaders:
          Authorization: ""
          DPoP: ""
          X-API-Key: ""
          # One line like this for each further header in an API's api_key_in. Traefik cannot change a query.
          apikey: ""
          X-Keyward-Key-Header: ""
          X-Keyward-Target: ""
          # A tunnel to HTTP/2 would carry further calls that nobody checks.
          Upgrade: ""
    timetable-context:
      stripPrefix:
        prefixes: [/timetable/1.0]

  services:
    timetable:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:9001
