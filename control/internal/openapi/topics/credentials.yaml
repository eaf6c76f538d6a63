paths:
  /v1/branches/{id}/credentials:
    get:
      operationId: getCredentials
      tags: [Credentials]
      summary: Read the URLs and tokens of an active branch
      description: >-
        Each user and service token gets passwords and branch tokens of its own, the same at each reading. A branch token gets its
        holder's, up to its own role. Each call is recorded in the audit trail.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: The credentials.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Credentials"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/credentials/rotate:
    post:
      operationId: rotateCredentials
      tags: [Credentials]
      summary: Replace everyone's passwords and branch tokens of an active branch
      description: >-
        Owners only. Old and new both work during the overlap. Then the old passwords and tokens stop,
        and connections made with them close.
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                role: {type: string, maxLength: 63, description: "owner, rw, ro or a role that was added to the branch. By default all."}
                overlap: {$ref: "#/components/schemas/Duration", default: 1h, description: "From 0s, for a leak, to 30d."}
      responses:
        "200":
          description: The new credentials.
          content:
            application/json:
              schema:
                $ref: "#/components/schemas/CredentialFields"
                unevaluatedProperties: false
                required: [rotated_roles, previous_expires_at]
                properties:
                  rotated_roles: {type: array, items: {type: string}}
                  previous_expires_at: {$ref: "#/components/schemas/Time", description: When the old credentials stop.}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    ConnectionURL: {type: string, pattern: "^postgresql://"}
    TokenText: {type: string, pattern: ^paseto_v4_}
    DatabaseRole: {type: string, enum: [owner, rw, ro]}
    Credentials:
      $ref: "#/components/schemas/CredentialFields"
      unevaluatedProperties: false
    CredentialFields:
      type: object
      required: [branch_id, slug, database_name, role, readonly_url, tokens]
      properties:
        branch_id: {type: string, pattern: ^br_}
        slug: {$ref: "#/components/schemas/Slug"}
        database_name: {type: string}
        role: {type: string, description: "The role of database_url or, without that, of readonly_url."}
        database_url: {$ref: "#/components/schemas/ConnectionURL", description: The rw role on the pooled port.}
        direct_url: {$ref: "#/components/schemas/ConnectionURL", description: The owner role on the direct port.}
        owner_pooled_url: {$ref: "#/components/schemas/ConnectionURL", description: "The owner role on the pooled port, for job queues that change their schema."}
        readonly_url: {$ref: "#/components/schemas/ConnectionURL", description: The ro role on the pooled port.}
        shared: {type: boolean, description: "True for a branch token that has no holder, which gets the shared passwords. Otherwise absent."}
        tokens:
          type: object
          additionalProperties: false
          properties:
            owner: {$ref: "#/components/schemas/TokenText"}
            rw: {$ref: "#/components/schemas/TokenText"}
            ro: {$ref: "#/components/schemas/TokenText"}
