paths:
  /healthz:
    get:
      operationId: getHealth
      tags: [Platform]
      summary: Check that the process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      operationId: getReadiness
      tags: [Platform]
      summary: Check that logins and API calls work
      security: []
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Error"}
  /ca.crt:
    get:
      operationId: getCACertificate
      tags: [Platform]
      summary: Download the generated certificate authority
      description: 404 if the operator supplies the certificate.
      security: []
      responses:
        "200":
          description: The certificate, as PEM.
          content:
            application/x-pem-file: {}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: getMetrics
      tags: [Platform]
      summary: Scrape the platform's metrics
      description: Admins only.
      responses:
        "200":
          description: Prometheus's text format.
          content:
            text/plain: {}
        default: {$ref: "#/components/responses/Error"}
  /openapi.json:
    get:
      operationId: getOpenAPI
      tags: [Platform]
      summary: Download this document
      security: []
      responses:
        "200":
          description: An OpenAPI 3.1 document.
          content:
            application/json:
              schema: {type: object, required: [openapi, paths]}
        default: {$ref: "#/components/responses/Error"}
  /v1/platform:
    get:
      operationId: getPlatform
      tags: [Platform]
      summary: Read the server's version, and its warnings
      responses:
        "200":
          description: The server.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [version, warnings]
                properties:
                  version: {type: string}
                  warnings:
                    type: array
                    description: What the operator should change. Empty for all but admins.
                    items:
                      type: object
                      additionalProperties: false
                      required: [code, message]
                      properties:
                        code: {type: string, examples: [BACKUPS_SHARE_DISK, COPIES_NOT_INSTANT]}
                        message: {type: string}
        default: {$ref: "#/components/responses/Error"}
components:
  responses:
    Status:
      description: All is well.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [status]
            properties:
              status: {const: ok}
