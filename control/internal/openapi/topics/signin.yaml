paths:
  /v1/sign-on:
    get:
      operationId: getSignOn
      tags: [Single sign-on]
      summary: Find out whether the server has single sign-on
      security: []
      responses:
        "200":
          description: What the server offers.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [enabled]
                properties:
                  enabled: {type: boolean}
        default: {$ref: "#/components/responses/Error"}
  /v1/sign-on/attempts:
    post:
      operationId: beginSignOn
      tags: [Single sign-on]
      summary: Begin a browser's sign-in at the provider
      description: The provider sends the browser back to /sign-on/callback, which puts its answer in a cookie.
      security: []
      responses:
        "201":
          description: The attempt, which lasts 10 minutes.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [url, attempt]
                properties:
                  url: {type: string, description: The provider's page.}
                  attempt: {type: string, description: For the browser's tab to keep.}
        default: {$ref: "#/components/responses/Error"}
  /v1/sign-on/session:
    post:
      operationId: finishSignOn
      tags: [Single sign-on]
      summary: Open a browser's session with the provider's answer
      description: The session lasts 12 hours.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [attempt]
              properties:
                attempt: {type: string, maxLength: 2048}
      responses:
        "201": {$ref: "#/components/responses/Session"}
        default: {$ref: "#/components/responses/Error"}
  /v1/sign-on/logins:
    post:
      operationId: startLogin
      tags: [Single sign-on]
      summary: Start a login of axm, which a browser must approve
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [code_challenge, machine]
              properties:
                code_challenge: {type: string, pattern: "^[A-Za-z0-9_-]{43}$", description: PKCE's S256 challenge.}
                machine: {type: string, pattern: "^[A-Za-z0-9._-]{1,64}$", description: A host name to show in the browser.}
                port: {type: integer, minimum: 1024, maximum: 65535, description: "Where axm listens on 127.0.0.1. Without it, the login gets a user_code."}
      responses:
        "201":
          description: The login, which waits for 10 minutes.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [id, expires_at]
                properties:
                  id: {type: string, pattern: ^lgn_}
                  user_code: {type: string, examples: [BDFG-HJKL]}
                  expires_at: {$ref: "#/components/schemas/Time"}
        default: {$ref: "#/components/responses/Error"}
    patch:
      operationId: claimLogin
      tags: [Single sign-on]
      summary: Claim a login of axm, and see where it comes from
      description: Only for a session from single sign-on. No other user can claim the login afterwards.
      security:
        - session: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: Either user_code, or the id of a login that has a port.
              additionalProperties: false
              properties:
                user_code: {type: string, maxLength: 40}
                id: {type: string, maxLength: 40}
      responses:
        "200":
          description: The login.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [id, machine, address, same_address, created_at]
                properties:
                  id: {type: string, pattern: ^lgn_}
                  machine: {type: string, description: What axm says of itself.}
                  address: {type: string}
                  same_address: {type: boolean, description: Whether the caller comes from that address too.}
                  created_at: {$ref: "#/components/schemas/Time"}
        default: {$ref: "#/components/responses/Error"}
  /v1/sign-on/logins/{id}:
    patch:
      operationId: decideLogin
      tags: [Single sign-on]
      summary: Approve or deny a login that the caller has claimed
      security:
        - session: []
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [approve]
              properties:
                approve: {type: boolean}
      responses:
        "200":
          description: The decision.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [status]
                properties:
                  status: {type: string, enum: [approved, denied]}
                  redirect_url: {type: string, description: Where the browser brings axm its code.}
        default: {$ref: "#/components/responses/Error"}
  /v1/sign-on/logins/{id}/token:
    post:
      operationId: collectLogin
      tags: [Single sign-on]
      summary: Get the token of an approved login, once
      description: The token expires with the sign-in that approved it. A login that was denied, was used or has expired is a 401.
      security: []
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [code_verifier]
              properties:
                code_verifier: {type: string, minLength: 43, maxLength: 128}
                code: {type: string, maxLength: 100, description: A login with a port stays pending without the code that the browser brings there.}
      responses:
        "200":
          description: The token, or that the login still waits.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [status]
                properties:
                  status: {type: string, enum: [pending, approved]}
                  token: {type: string}
        default: {$ref: "#/components/responses/Error"}
