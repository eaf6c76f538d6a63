paths:
  /v1/users/{id}/access:
    get:
      operationId: getUserAccess
      tags: [Users and tokens]
      summary: List what would end if a user were deleted, removed from a team or demoted
      description: For admins and the user. With project_id, also for that project's owners.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: project_id, in: query, description: Asks about leaving this project's team., schema: {type: string, minLength: 1, maxLength: 100}}
        - {name: role, in: query, description: "With project_id, asks about getting this role instead.", schema: {$ref: "#/components/schemas/TeamRole"}}
      responses:
        "200": {$ref: "#/components/responses/Access"}
        default: {$ref: "#/components/responses/Error"}
  /v1/tokens/{id}/access:
    get:
      operationId: getTokenAccess
      tags: [Users and tokens]
      summary: List what would end if the caller revoked a token
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Access"}
        default: {$ref: "#/components/responses/Error"}
components:
  parameters:
    overlap:
      name: overlap
      in: query
      description: >-
        How long the database passwords that this ends go on working, from 0s to 30d. Without it they end at once, unless one of them
        has in_production: the answer is then 409 PASSWORD_IN_USE. Tokens and console sessions always end at once.
      schema: {$ref: "#/components/schemas/Duration"}
  responses:
    Access:
      description: What would end.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Access"}
  schemas:
    Access:
      type: object
      additionalProperties: false
      required: [passwords, tokens, console_sessions, shared_passwords]
      properties:
        passwords: {type: array, items: {$ref: "#/components/schemas/HeldPassword"}}
        passwords_expire_at: {$ref: "#/components/schemas/Time", description: "Once passwords have been ended, when they stop at the latest."}
        tokens:
          type: array
          items:
            allOf: [{$ref: "#/components/schemas/TokenFields"}, {$ref: "#/components/schemas/LastUse"}]
            unevaluatedProperties: false
        console_sessions: {type: integer, description: How many sessions those tokens have.}
        shared_passwords:
          type: array
          items: {$ref: "#/components/schemas/HeldPassword"}
          description: Shared passwords that the holders were shown and may no longer have. Only a rotation ends them.
    LastUse:
      type: object
      required: [last_used_at, last_used_from, last_used_by]
      properties:
        last_used_at: {$ref: "#/components/schemas/TimeOrNull", description: Null if no use is known. A token's is exact to a minute.}
        last_used_from: {type: [string, "null"], description: The client's address.}
        last_used_by: {type: [string, "null"], description: "A password's application_name, or a token's User-Agent."}
    HeldPassword:
      $ref: "#/components/schemas/LastUse"
      unevaluatedProperties: false
      required: [project_id, app_key, env, branch_id, slug, role, holder_id, holder, last_used_port, in_production]
      properties:
        project_id: {type: string, pattern: ^proj_}
        app_key: {type: string}
        env: {type: string}
        branch_id: {type: string, pattern: ^br_}
        slug: {type: string}
        role: {type: string, description: "owner, rw, ro or a role that was added to the branch."}
        holder_id: {type: string, description: The user or service token that has it.}
        holder: {type: string, description: The user's address or the token's name.}
        last_used_port: {type: [string, "null"], enum: [direct, pooled, null]}
        in_production: {type: boolean, description: Whether it was used in the last hour on the pooled port of a prod project's main.}
