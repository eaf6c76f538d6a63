paths:
  /v1/me:
    get:
      operationId: getMe
      tags: [Users and tokens]
      summary: Find out who the caller is
      responses:
        "200":
          description: The caller.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Identity"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    Identity:
      type: object
      additionalProperties: false
      required: [id, kind, name, admin, token_id, expires_at]
      properties:
        id: {$ref: "#/components/schemas/ActorID"}
        kind: {type: string, enum: [user, service, branch]}
        name: {type: string, description: "The user's name, or else the token's."}
        admin: {type: boolean}
        email: {type: string}
        user_id: {type: string}
        project_id: {type: string}
        branch_id: {type: string}
        role: {type: string, enum: [viewer, developer, member, owner, ci, rw, ro]}
        token_id: {type: string, pattern: ^tok_}
        expires_at: {$ref: "#/components/schemas/Time"}
