paths:
  /v1/console/links:
    post:
      operationId: createConsoleLink
      tags: [Console]
      summary: Make a one-time link that signs a browser in
      description: The link stands for the caller's token, and works once within 10 minutes. A session cannot make one.
      security:
        - token: []
      responses:
        "201": {$ref: "#/components/responses/Link"}
        default: {$ref: "#/components/responses/Error"}
  /v1/console/session:
    post:
      operationId: signIn
      tags: [Console]
      summary: Open a browser's session
      description: The session has its token's rights. It ends after 7 days, or with the token.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: Either token or link.
              additionalProperties: false
              properties:
                token: {type: string, maxLength: 4096}
                link: {type: string, maxLength: 200, description: "What follows #link= in a link."}
      responses:
        "201": {$ref: "#/components/responses/Session"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: signOut
      tags: [Console]
      summary: End the caller's session
      security:
        - session: []
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backups/{id}/download-link:
    get:
      operationId: getDownloadLink
      tags: [Console]
      summary: Get a path at which a browser can save a backup
      description: For one minute, it works with this session's cookie and needs no X-CSRF-Token.
      security:
        - session: []
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Link"}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    session: {type: apiKey, in: header, name: X-CSRF-Token, description: "A console session's csrf_token, together with its cookie."}
  responses:
    Link:
      description: The link.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [url, expires_at]
            properties:
              url: {type: string}
              expires_at: {$ref: "#/components/schemas/Time"}
    Session:
      description: The session.
      headers:
        Set-Cookie: {description: "HttpOnly and SameSite=Strict, and Secure over TLS.", schema: {type: string}}
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [csrf_token, expires_at]
            properties:
              csrf_token: {type: string, description: The X-CSRF-Token of every request with the cookie.}
              expires_at: {$ref: "#/components/schemas/Time"}
