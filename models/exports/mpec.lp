\ The mpec model of example, written by lcpform

min 
objective:
-1.0 x(0)
+4.0 x(1)
+1 u(0)
-4.0 u(1)

s.t.

c_e_y_definition(0)_:
+2.0 x(0)
-1.0 x(1)
-1.0 u(0)
+1.0 u(1)
+1 y(0)
= 1

c_e_y_definition(1)_:
-2.0 x(0)
+4.0 x(1)
+2.0 u(0)
-3.0 u(1)
+1 y(1)
= 1

c_e_v_definition(0)_:
+1 v(0)
+1.0 z(0)
-2.0 z(1)
= -1.0

c_e_v_definition(1)_:
+1 v(1)
-1.0 z(0)
+3.0 z(1)
= 4.0

bounds
   0 <= x(0) <= 1
   0 <= x(1) <= 1
   0 <= u(0) <= +inf
   0 <= u(1) <= +inf
   0 <= y(0) <= +inf
   0 <= y(1) <= +inf
   0 <= v(0) <= +inf
   0 <= v(1) <= +inf
   0 <= z(0) <= +inf
   0 <= z(1) <= +inf
SOS

z_or_y(0): S1::
  z(0):1
  y(0):2

z_or_y(1): S1::
  z(1):1
  y(1):2

u_or_v(0): S1::
  u(0):1
  v(0):2

u_or_v(1): S1::
  u(1):1
  v(1):2

end
