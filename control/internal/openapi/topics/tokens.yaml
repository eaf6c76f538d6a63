paths:
  /v1/tokens:
    post:
      operationId: createToken
      tags: [Users and tokens]
      summary: Make a user or service token
      description: It opens no more than the caller's token, and does not outlive it, except for a service token that is made after single sign-on.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewToken"}
      responses:
        "201":
          description: The token. No other route shows its text.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/CreatedToken"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listTokens
      tags: [Users and tokens]
      summary: List the working tokens that the caller may revoke, oldest first
      parameters:
        - {name: kind, in: query, description: Branch tokens are listed only when this is branch., schema: {$ref: "#/components/schemas/TokenKind"}}
        - {name: user_id, in: query, schema: {type: string, minLength: 1, maxLength: 100}}
        - {name: project_id, in: query, schema: {type: string, minLength: 1, maxLength: 100}}
        - {name: expired, in: query, description: Lists instead the expired service tokens whose passwords still work., schema: {type: boolean}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of tokens.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/TokenPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/tokens/{id}:
    delete:
      operationId: revokeToken
      tags: [Users and tokens]
      summary: Revoke a token, from its next request on
      description: >-
        The tokens that it made end too, unless it revokes itself or was made with the master key.
        So do the passwords and branch tokens of each service token that ends.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/overlap"
      responses:
        "200":
          description: The token, and what has ended with it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/RevokedToken"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    TokenKind: {type: string, enum: [user, service, branch]}
    ShownToken:
      type: string
      pattern: ^paseto_v4_
      description: Left out of a replayed answer if the token has been revoked, or outlives the caller's.
    NewToken:
      type: object
      additionalProperties: false
      required: [name]
      properties:
        name: {type: string, minLength: 1, maxLength: 200}
        expires_in:
          $ref: "#/components/schemas/Duration"
          description: At most 1y. By default 90d, or what the caller's token has left if that is less.
        project_id: {type: string, maxLength: 100, description: "With role, makes a service token. Owners only."}
        role: {type: string, enum: [viewer, developer, member, owner, ci]}
        user_id: {type: string, maxLength: 100, description: Makes a token for another user. Admins only.}
    TokenFields:
      type: object
      required: [id, kind, name, created_by, created_at, expires_at, revoked_at]
      properties:
        id: {type: string, pattern: ^tok_}
        kind: {$ref: "#/components/schemas/TokenKind"}
        name: {type: string}
        user_id: {type: string}
        project_id: {type: string}
        branch_id: {type: string}
        role: {type: string, enum: [viewer, developer, member, owner, ci, rw, ro]}
        holder_id: {type: string, description: The user or service token whose own branch token this is. A shared one has none.}
        parent_id: {type: string, pattern: ^tok_, description: "The token that made it, where that is known."}
        created_by: {$ref: "#/components/schemas/ActorID"}
        created_at: {$ref: "#/components/schemas/Time"}
        expires_at: {$ref: "#/components/schemas/Time"}
        revoked_at: {$ref: "#/components/schemas/TimeOrNull"}
    Token:
      $ref: "#/components/schemas/TokenFields"
      unevaluatedProperties: false
    CreatedToken:
      $ref: "#/components/schemas/TokenFields"
      unevaluatedProperties: false
      properties:
        token: {$ref: "#/components/schemas/ShownToken"}
    RevokedToken:
      $ref: "#/components/schemas/TokenFields"
      unevaluatedProperties: false
      required: [ended]
      properties:
        ended: {$ref: "#/components/schemas/Access"}
    TokenPage:
      type: object
      additionalProperties: false
      required: [data, pagination]
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Token"}}
        pagination: {$ref: "#/components/schemas/Pagination"}
